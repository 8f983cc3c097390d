package benchdispatch

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/fnedf/fnedf"
)

// jobLine is how a probe tells of a job: its task, number, start and end.
const jobLine = "job %d %d %d %d\n"

// timedJob is a job by its program's own clock.
type timedJob struct {
	number     int64
	start, end time.Duration
}

// readJobs sorts the probes' lines by task.
func readJobs(output string, tasks []fnedf.Task) ([][]timedJob, error) {
	jobs, remark := make([][]timedJob, len(tasks)), ""
	for line := range strings.Lines(output) {
		var (
			task int
			job  timedJob
		)
		if _, err := fmt.Sscanf(line, jobLine, &task, &job.number, &job.start, &job.end); err == nil && task >= 0 && task < len(jobs) {
			jobs[task] = append(jobs[task], job)
		} else if remark == "" && line != readyLine+"\n" {
			remark = ": " + strings.TrimSpace(line)
		}
	}
	if i := slices.IndexFunc(jobs, func(own []timedJob) bool { return len(own) == 0 }); i >= 0 {
		return nil, fmt.Errorf("the program of task %s reported no job%s", tasks[i].Name, remark)
	}
	return jobs, nil
}

// judge times the jobs that are due within a length of time. Under the job protocol
// that begins with job 0. Programs on their own timers also run before and after,
// so there it ends a period of the last and slowest task before they do.
//
// The protocol gives a job's number and no instant. So under every scheduler
// alike, the quickest start of any job counts as the instant of its release.
func judge(jobs [][]timedJob, tasks []fnedf.Task, length time.Duration, ownTimers bool) []ProgramTask {
	var begun, ended, from time.Duration
	epoch := time.Duration(math.MaxInt64)
	for i, own := range jobs {
		begun = max(begun, time.Duration(own[0].number)*tasks[i].Period)
		for _, job := range own {
			release := time.Duration(job.number) * tasks[i].Period
			epoch, ended = min(epoch, job.start-release), max(ended, release)
		}
	}
	if ownTimers {
		to := ended - tasks[len(tasks)-1].Period
		from = max(begun, to-length)
		length = to - from
	}
	judged := make([]ProgramTask, len(tasks))
	for i, task := range tasks {
		first, beyond := int64((from+task.Period-1)/task.Period), int64((from+length)/task.Period)
		due := max(beyond-first, 0)
		judged[i] = ProgramTask{Name: task.Name, Period: task.Period, Jobs: due, Misses: due}
		var delays []time.Duration
		for _, job := range jobs[i] {
			if job.number < first || job.number >= beyond {
				continue
			}
			release := epoch + time.Duration(job.number)*task.Period
			delays = append(delays, job.start-release)
			if job.end <= release+task.Period {
				judged[i].Misses--
			}
		}
		slices.Sort(delays)
		if len(delays) > 1 {
			tail := len(delays) / 100
			judged[i].StartSpread = new(delays[len(delays)-1-tail] - delays[tail])
		}
	}
	return judged
}
