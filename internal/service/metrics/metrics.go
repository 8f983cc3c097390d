// Package metrics serves a run's status to Prometheus.
package metrics

import (
	"context"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/live"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

// maxScrapes bounds the requests to the run at one time.
const maxScrapes = 4

// Handler answers each scrape with what fetch returns then.
func Handler(fetch func(context.Context) (*live.Status, error)) http.Handler {
	scrapes := make(chan struct{}, maxScrapes)
	past := new(counters)
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		select {
		case scrapes <- struct{}{}:
		case <-request.Context().Done():
			return
		}
		now, _ := fetch(request.Context()) // fnedf_up tells
		<-scrapes                          // before writing, lest a stuck client keep others out
		registry := prometheus.NewRegistry()
		registry.MustRegister(prometheus.CollectorFunc(func(to chan<- prometheus.Metric) {
			past.Lock()
			defer past.Unlock()
			scrape{to: to, past: past}.all(now)
		}))
		promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(w, request)
	})
}

// scrape emits metrics that share some labels.
type scrape struct {
	to     chan<- prometheus.Metric
	past   *counters
	labels prometheus.Labels
}

func (s scrape) with(pairs ...string) scrape {
	labels := prometheus.Labels{}
	maps.Copy(labels, s.labels)
	for i := 0; i < len(pairs); i += 2 {
		labels[pairs[i]] = textfmt.Text(pairs[i+1])
	}
	return scrape{s.to, s.past, labels}
}

func (s scrape) describe(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("fnedf_"+name, help, nil, s.labels)
}

func (s scrape) gauge(name, help string, value float64) {
	s.to <- prometheus.MustNewConstMetric(s.describe(name, help), prometheus.GaugeValue, value)
}

func (s scrape) flag(name, help string, set bool) {
	value := 0.0
	if set {
		value = 1
	}
	s.gauge(name, help, value)
}

func (s scrape) counter(name, help string, value float64) {
	series := s.describe(name+"_total", help)
	s.to <- prometheus.MustNewConstMetric(series, prometheus.CounterValue, s.past.raise(series.String(), value))
}

// count leaves out what was not measured.
func (s scrape) count(name, help string, value *int64) {
	if value != nil {
		s.counter(name, help, float64(*value))
	}
}

func (s scrape) times(name, help string, d *report.Distribution) {
	if d != nil {
		quantiles := map[float64]float64{0.5: d.P50.Seconds(), 0.99: d.P99.Seconds(), 1: d.Max.Seconds()}
		series := s.describe(name+"_seconds", help)
		count := s.past.raise(series.String()+" count", float64(d.Count))
		sum := s.past.raise(series.String()+" sum", float64(d.Count)*d.Mean.Seconds()) // the mean is rounded
		s.to <- prometheus.MustNewConstSummary(series, uint64(count), sum, quantiles)
	}
}

func (s scrape) all(now *live.Status) {
	s.flag("up", "Whether the run answered.", now != nil)
	if now == nil {
		return
	}
	s.past.follow(now.Report.Machine.Started)
	s.run(now)
	s.unseen(now.Report.Measured.Unseen)
	taken := map[string]bool{}
	for i, task := range now.Report.Tasks {
		s.with("task", distinct(task.Name, i, taken)).task(task, &now.Report.Measured.Tasks[i], now.Tasks[i])
	}
	clear(taken)
	for i, chain := range now.Report.Chains {
		s.with("chain", distinct(chain.Name, i, taken)).chain(chain, now.Report.Measured.Chains[i])
	}
}

// distinct takes a name that is free, since two series with the same labels would fail the whole scrape.
func distinct(name string, index int, taken map[string]bool) string {
	name = textfmt.Text(name)
	for taken[name] {
		name += " #" + strconv.Itoa(index+1)
	}
	taken[name] = true
	return name
}

func (s scrape) chain(chain report.Chain, measured report.Reactions) {
	if chain.Deadline > 0 {
		s.gauge("chain_deadline_seconds", "The deadline for the chain's reaction time.", chain.Deadline.Seconds())
	}
	s.count("chain_misses", "Reactions that missed the chain's deadline.", measured.Misses)
	s.times("chain_reaction", "The chain's reaction time, over the whole run.", measured.Time)
}

func (s scrape) run(now *live.Status) {
	r, m := now.Report, now.Report.Measured
	s.with("policy", string(r.Policy), "source", string(m.Source), "version", r.Machine.Version).gauge("info", "How the run is scheduled and measured.", 1)
	s.gauge("start_time_seconds", "When the run began, in Unix time.", float64(r.Machine.Started.UnixNano())/float64(time.Second))
	s.flag("realtime", "Whether the run has real-time priority.", m.RealTime)
	s.flag("stalled", "Whether the planner or a dispatcher has ceased to advance.", now.Stalled != "")

	s.count("preemptions", "Preemptions that the kernel counted.", m.Preemptions)
	s.count("migrations", "Migrations that the kernel counted.", m.Migrations)
	s.count("lost_events", "Events that were lost, so that other counts are too low.", m.LostEvents)
	s.count("throttles", "Times that the kernel's real-time limit took a CPU away.", m.Throttled)
	if m.Ledger != nil {
		s.count("unexplained", "Preemptions and migrations without a known cause.", new(m.Ledger.Preemptions.Unexplained+m.Ledger.Migrations.Unexplained))
	}
	if r.Planner != nil {
		s.count("late_plans", "Windows that began before they were planned.", &r.Planner.Late)
	}
	if m.Steal != nil {
		s.counter("steal_seconds", "Time that a hypervisor took from the worker CPUs.", m.Steal.Seconds())
	}
	s.times("lateness", "From a piece's planned start to its first instruction, over the whole run.", m.Lateness)

	for cause, count := range s.past.byCause(m.MissCauses) {
		s.with("cause", string(cause)).count("misses", "Missed deadlines of all tasks, by cause.", &count)
	}
}

func (s scrape) unseen(list []report.Unseen) {
	s.gauge("unseen", "How many things the run cannot vouch for. Above 0, deadlines may be missed without being counted.", float64(len(list)))
	type labels struct{ task, thread, remedy string }
	served := map[labels]bool{}
	for _, unseen := range list {
		// The figures before a reason's remedy change, and would make ever more series.
		_, remedy, _ := strings.Cut(unseen.Reason, ": ")
		one := labels{textfmt.Text(unseen.Task), textfmt.Text(unseen.Thread), textfmt.Text(remedy)}
		if !served[one] {
			s.with("task", one.task, "thread", one.thread, "remedy", one.remedy).gauge("unseen_info", "What the run cannot vouch for, and what helps.", 1)
		}
		served[one] = true
	}
}

func (s scrape) task(task report.Task, m *report.MeasuredTask, now live.Task) {
	s.flag("task_up", "Whether the task takes jobs.", now.State == report.Running)
	if kind.Reported(task).Phased {
		s.flag("task_out_of_phase", "Whether the timer task wakes at other times than planned, and so has no guarantee.", m.OutOfPhase)
	}
	s.gauge("task_period_seconds", "The task's period.", task.Period.Seconds())
	s.gauge("task_deadline_seconds", "The task's relative deadline.", task.Deadline.Seconds())
	s.gauge("task_budget_seconds", "The CPU time reserved for each job.", task.Budget.Seconds())

	if standing := task.Standing; standing != nil {
		s.gauge("task_priority", "The task's standing SCHED_FIFO priority.", float64(standing.Priority))
		s.gauge("task_response_bound_seconds", "The longest response that analysis allows for at that priority.", standing.Bound.Seconds())
		s.count("task_lowered", "Times that the guard took the task's priority, since it was beyond its budget.", &m.Lowered)
	}

	predecessors := map[string]bool{} // a list may name one twice
	for _, before := range task.Predecessors() {
		predecessors[textfmt.Text(before)] = true
	}
	for before := range predecessors {
		s.with("after", before).gauge("task_after_info", "A task whose job must end before this task's starts.", 1)
	}

	s.count("task_jobs", "Jobs whose fate is settled.", &m.Jobs)
	s.count("task_misses", "Jobs that missed their deadline.", &m.Misses)
	s.count("task_overruns", "Jobs that needed more than their budget.", &m.Overruns)
	s.count("task_failures", "Times that the task's program or function failed.", &m.Failures)
	s.count("task_restarts", "Times that the task's program was started again.", &m.Restarts)
	s.counter("task_cpu_seconds", "CPU time of the task's jobs.", m.CPUTime.Seconds())
	s.times("task_response", "From a job's release to its end, over the whole run.", m.Response)

	window := live.Window.String()
	if now.Recent.Finished > 0 {
		s.gauge("task_recent_margin_seconds", "The least time from a job's end to its deadline, in the last "+window+".", now.Recent.Margin.Seconds())
	}
	if now.Recent.CPUTime > 0 {
		s.gauge("task_recent_budget_ratio", "The most of its budget that a job used, in the last "+window+".", float64(now.Recent.CPUTime)/float64(task.Budget))
	}
}
