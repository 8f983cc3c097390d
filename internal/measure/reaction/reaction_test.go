package reaction

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/measure/stats"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

var names = []string{"a", "b", "c", "d"}

func meterOf(chain report.Chain) *Meter {
	tasks := make([]planner.Admitted, len(names))
	for i, name := range names {
		tasks[i].Name = name
	}
	return New([]report.Chain{chain}, tasks)
}

func (m *Meter) at(now time.Duration) report.Reactions {
	return m.Summary(func(int) time.Duration { return now })[0]
}

type job struct {
	span
	ended bool
}

// drawJobs uses few instants, so that one job often starts just as another ends.
func drawJobs(random *rand.Rand, horizon time.Duration) (jobs []job) {
	pace, stop := 1+random.Int64N(12), time.Duration(random.Int64N(int64(3*horizon)))
	for now := time.Duration(0); ; {
		start := now + time.Duration(random.Int64N(pace))
		now = start + 1 + time.Duration(random.Int64N(pace))
		if start >= min(stop, horizon) {
			return jobs
		}
		jobs = append(jobs, job{span{start, now}, now <= horizon && random.IntN(6) > 0})
	}
}

// bruteForce works backwards, unlike the meter: it returns the latest job of the
// path's first task whose data the given job of its last task has, or -1.
func bruteForce(jobs [][]job, path []int, index int) int {
	last := len(path) - 1
	if last == 0 {
		return index
	}
	for earlier, writer := range slices.Backward(jobs[path[last-1]]) {
		if writer.ended && writer.end <= jobs[path[last]][index].start {
			return bruteForce(jobs, path[:last], earlier)
		}
	}
	return -1
}

func TestReactionsEqualABruteForceCount(t *testing.T) {
	const horizon = 150
	random := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		var jobs [][]job
		var order, path []int
		for task := range names {
			jobs = append(jobs, drawJobs(random, horizon))
			order = append(order, slices.Repeat([]int{task}, len(jobs[task]))...)
		}
		chain := report.Chain{Name: "chain", Deadline: time.Duration(random.IntN(60))}
		for range 1 + random.IntN(5) {
			path = append(path, random.IntN(len(names)))
			chain.Tasks = append(chain.Tasks, names[path[len(path)-1]])
		}

		var times stats.Histogram
		var misses int64
		for k, origin := range jobs[path[0]] {
			end := time.Duration(horizon)
			for i, last := range jobs[path[len(path)-1]] {
				if last.ended && bruteForce(jobs, path, i) > k {
					end = last.end
					times.Add(end - origin.start)
					break
				}
			}
			if chain.Deadline > 0 && end-origin.start > chain.Deadline {
				misses++
			}
		}

		meter, told := meterOf(chain), make([]int, len(names))
		random.Shuffle(len(order), func(a, b int) { order[a], order[b] = order[b], order[a] })
		for _, task := range order {
			next := jobs[task][told[task]]
			meter.Add(task, next.start, next.end, next.ended)
			told[task]++
		}
		require.Equal(t, report.Reactions{Name: "chain", Time: times.Detailed(), Misses: &misses}, meter.at(horizon), "%v of %v", chain, jobs)
	}
}

func TestAStoppedTaskCostsNoMemoryAndHidesNoMiss(t *testing.T) {
	const jobs = longestQueue + 100
	run := func(chain report.Chain) *Meter {
		meter := meterOf(chain)
		for i := range time.Duration(jobs) {
			meter.Add(0, 10*i, 10*i+1, true)
		}
		return meter
	}
	meter := run(report.Chain{Tasks: []string{"a", "b"}, Deadline: 15})
	assert.Len(t, meter.stages[1][0].waiting, longestQueue)
	assert.Equal(t, report.Reactions{Misses: new(int64(jobs - 1)), GivenUp: 99}, meter.at(10*jobs))

	// The job that would have ended the first reaction is forgotten. A later one must not stand in for it.
	meter = run(report.Chain{Tasks: []string{"b", "a"}})
	assert.Len(t, meter.stages[0][0].jobs, longestQueue)
	meter.Add(1, 0, 1, true)
	meter.Add(1, 989, 990, true)
	meter.Add(1, 990, 991, true)
	figures := meter.at(10 * jobs)
	assert.Equal(t, int64(1), figures.GivenUp)
	assert.Equal(t, 1001-989*time.Nanosecond, figures.Time.Max)
}

func TestFiguresOfUnknownJobsAreWithheld(t *testing.T) {
	for _, sample := range []struct {
		task                report.Task
		source              report.Source
		givenUp             int64
		simulated, measured bool
		unseen              int
	}{
		{report.Task{Kind: "job"}, report.Rusage, 0, true, true, 0},
		{report.Task{Kind: "job"}, report.EBPF, 1, true, true, 1},
		{report.Task{Kind: "timer"}, report.Rusage, 0, true, false, 1},
		{report.Task{Kind: "event"}, report.EBPF, 0, false, true, 0},
		{report.Task{Kind: "event", After: &[]string{"b"}}, report.EBPF, 0, true, true, 0},
		{report.Task{Kind: "reserve"}, report.EBPF, 0, false, false, 1},
	} {
		figures := slices.Repeat([]report.Reactions{{Misses: new(int64(0)), GivenUp: sample.givenUp}}, 2)
		sample.task.Name = "a"
		r := &report.Report{
			Tasks: []report.Task{sample.task, {Name: "b"}}, Chains: []report.Chain{{Tasks: names[:2], Deadline: 1}, {Tasks: names[:2]}},
			Simulated: &report.Simulated{Chains: slices.Clone(figures)}, Measured: &report.Measured{Source: sample.source, Chains: figures},
		}
		Withhold(r)
		assert.Equal(t, sample.simulated, r.Simulated.Chains[0].Misses != nil, "%+v", sample)
		assert.Equal(t, sample.measured, r.Measured.Chains[0].Misses != nil, "%+v", sample)
		assert.Len(t, r.Measured.Unseen, sample.unseen, "%+v", sample)
	}
}
