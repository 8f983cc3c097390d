package ledger

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

func burst(woke, finish time.Duration) rhythm.Job {
	return rhythm.Job{Release: woke, Woke: woke, Finish: finish, CPUTime: finish - woke, Finished: true}
}

// joinOf has a stage, listed first, that two timers wake. All have a period of 10 ms, and the second timer's phase is 1 ms.
func joinOf(horizon time.Duration, stage, left, right []rhythm.Job) (fates []string, measured *report.Measured) {
	task := func(name string, mode kind.Name, jobs []rhythm.Job) Task {
		times := planner.Task{Name: name, WCET: 4 * ms, Period: 10 * ms, Deadline: 10 * ms}
		return Task{Admitted: planner.Admitted{Task: times, Budget: 4 * ms}, Kind: kind.Named(mode), Own: &script{over: jobs}}
	}
	tasks := []Task{task("stage", "event", stage), task("right", "timer", right), task("left", "timer", left)}
	tasks[0].After = &[]string{"left", "right"}
	tasks[1].Offset = ms
	config := Config{Tasks: tasks, Horizon: horizon, Traced: true, Planned: true, PlanMisses: func() bool { return false }}
	config.Observer.Job = func(job report.Job) {
		if job.Task == 0 {
			fates = append(fates, fmt.Sprint(job.Release, " ", *job.Finish, " ", job.Outcome, " ", job.Cause))
		}
	}
	measured, _ = New(config).Finish(planner.Counts{}, 0)
	return fates, measured
}

func TestAStagesBurstsAreOneJobThatCountsFromItsGraphsRelease(t *testing.T) {
	const us = time.Microsecond
	left := []rhythm.Job{burst(0, ms), burst(10*ms, 11*ms), burst(20*ms, 21*ms), burst(30*ms, 31*ms)}
	right := []rhythm.Job{burst(ms, 3*ms), burst(11*ms, 22*ms), burst(22*ms, 25*ms)}
	right[1].Blocked = 10 * ms
	right[2].Release = 21 * ms
	fates, _ := joinOf(50*ms, []rhythm.Job{
		burst(900*us, 950*us), burst(2900*us, 4*ms), burst(8*ms, 8*ms+10*us), // one input, then the other, and then nothing to do
		burst(21900*us, 23*ms), // the right one was late, and the left one has gone on to its next job
		burst(24900*us, 26*ms),
		burst(29900*us, 33*ms), // a poll, which finds the next input
	}, left, right)
	assert.Equal(t, []string{"1ms 4ms met ", "11ms 23ms late blocked", "21ms 26ms met ", "31ms 33ms met "}, fates)
}

func TestAStageThatItsPredecessorsDoNotWakeIsUnseen(t *testing.T) {
	var left, right, stage []rhythm.Job
	for at := time.Duration(0); at < time.Second; at += 10 * ms {
		left = append(left, burst(at, at+ms))
		right = append(right, burst(at+ms, at+2*ms))
		stage = append(stage, burst(at+2*ms, at+3*ms))
	}
	aboutStage := func(stage []rhythm.Job) (reason string) {
		_, measured := joinOf(time.Second, stage, left, right)
		for _, unseen := range measured.Unseen {
			if unseen.Task == "stage" {
				return unseen.Reason
			}
		}
		return ""
	}
	require.Empty(t, aboutStage(stage))
	assert.Contains(t, aboutStage(stage[:90]), "had 90 jobs for 100")
}

func TestAStageWhosePredecessorsAreNotFollowedCountsFromItsOwnWakeUps(t *testing.T) {
	lost := []rhythm.Job{burst(0, ms), {Release: 10 * ms, Woke: 10 * ms, Finish: 10 * ms, Lost: true}}
	fates, _ := joinOf(50*ms, []rhythm.Job{burst(2*ms, 4*ms), burst(12*ms, 14*ms), burst(21*ms, 23*ms)}, lost, nil)
	assert.Equal(t, []string{"1ms 4ms met ", "12ms 14ms met ", "21ms 23ms met "}, fates)
}
