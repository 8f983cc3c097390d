package benchdispatch

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/planner"
)

const (
	// The tasks whose overhead is compared fill 70% of two CPUs, and have half that WCET on a single one.
	shortTasks, shortWCET = 8, 175 * time.Microsecond
	// A loop's first and last jobs run while it is being started and ended, and are not judged.
	loopEdge = 50 * time.Millisecond
)

// standing sets the policy auto beside priorities that nobody guards.
func (e *trials) standing(ctx context.Context) error {
	var auto, peer []Cost
	for round := range e.Rounds {
		e.Progress(fmt.Sprintf("standing, round %d of %d", round+1, e.Rounds))
		ours, theirs, err := e.standingRound(ctx)
		if ctx.Err() != nil || err != nil && e.results.Machine == nil {
			return errors.Join(err, ctx.Err())
		}
		if err != nil {
			e.results.Standing = &Standing{Error: option.CommandText(err)}
			return nil
		}
		auto, peer = append(auto, ours), append(peer, theirs)
	}
	e.results.Standing = &Standing{Auto: medianCost(auto), Peer: medianCost(peer)}
	return nil
}

func (e *trials) standingRound(ctx context.Context) (auto, peer Cost, err error) {
	auto.Overhead, err = e.overheadPerJob(ctx, fnedf.Auto)
	if err != nil {
		return auto, peer, err
	}
	peer.Overhead, err = e.overheadPerJob(ctx, fnedf.SchedFIFO)
	if err != nil {
		return auto, peer, err
	}
	loop, length := equalTasks(1, 200*time.Microsecond, time.Millisecond), e.Duration+2*loopEdge
	var underAuto, byHand bytes.Buffer
	result, err := e.underPolicy(ctx, loop, scheduler{policy: fnedf.Auto, ownTimers: true}, length, &underAuto)
	if err != nil {
		return auto, peer, err
	}
	given := result.Tasks[0].Standing
	if given == nil {
		return auto, peer, errors.New("the loop got no standing priority. " + result.Tasks[0].Why)
	}
	same := placement{cpus: affinity.Of(given.CPU), priority: given.Priority}
	if err := e.underPriorities(ctx, loop, same, length, &byHand); err != nil {
		return auto, peer, err
	}
	return auto, peer, errors.Join(auto.timeStarts(underAuto.String(), loop, e.Duration), peer.timeStarts(byHand.String(), loop, e.Duration))
}

func (e *trials) overheadPerJob(ctx context.Context, policy planner.Policy) (time.Duration, error) {
	wcet := shortWCET * time.Duration(min(2, e.CPUs.Len())) / 2
	result, err := e.run(ctx, equalTasks(shortTasks, wcet, time.Millisecond), fnedf.RunOptions{Policy: policy})
	if err != nil {
		return 0, err
	}
	return result.Measured.Overhead.Total / time.Duration(max(1, result.Measured.Jobs)), nil
}

// timeStarts judges a loop over the given length of time before its end. It sleeps until
// multiples of its period, so its clock alone gives each job's release.
func (c *Cost) timeStarts(output string, loop []fnedf.Task, length time.Duration) error {
	jobs, err := readJobs(output, loop)
	if err != nil {
		return err
	}
	to := jobs[0][len(jobs[0])-1].start - loopEdge
	var delays []time.Duration
	for _, job := range jobs[0] {
		if release := time.Duration(job.number) * loop[0].Period; to-length <= release && release < to {
			delays = append(delays, job.start-release)
		}
	}
	if delays == nil {
		return errors.New("the run was too short")
	}
	slices.Sort(delays)
	c.StartP50, c.StartP90 = delays[len(delays)/2], delays[len(delays)*9/10]
	return nil
}

func medianCost(rounds []Cost) *Cost {
	var p50s, p90s, overheads []time.Duration
	for _, cost := range rounds {
		p50s, p90s, overheads = append(p50s, cost.StartP50), append(p90s, cost.StartP90), append(overheads, cost.Overhead)
	}
	return &Cost{StartP50: median(p50s), StartP90: median(p90s), Overhead: median(overheads)}
}
