package planner

import (
	"slices"

	"github.com/fnedf/fnedf/planner/internal/exact"
)

// The policies. Summary describes each.
const (
	FnEDF           Policy = "fn-edf"
	FnSticky        Policy = "fn-sticky"
	FnClustered     Policy = "fn-clustered"
	FnIdle          Policy = "fn-idle"
	MaxFlow         Policy = "max-flow"
	BF              Policy = "bf"
	FnEDFContinuous Policy = "fn-edf-continuous"
	Offline         Policy = "offline"
	RUN             Policy = "run"
	UEDF            Policy = "u-edf"
	GEDF            Policy = "g-edf"
)

// A scheduler is a policy at work on one task set.
type scheduler interface {
	// next fills in the next window, which arrives zeroed but for the spare
	// capacity of its Slices. It keeps every promise that Window makes.
	next(window *Window) error
}

// policyEntry is one row of the registry.
type policyEntry struct {
	name    Policy
	summary string
	// build gets admitted tasks, and a config with its defaults filled in.
	build func(tasks []Admitted, config Config) (scheduler, error)
	// follow starts a flow policy on any valid schedule, where build takes BF.
	follow func(tasks []Admitted, config Config, ahead guide) (scheduler, error)
	// pastDensity takes any set that is proved to fit. Without it, a policy needs
	// the densities to fit.
	pastDensity bool
	// bestEffort takes any load, and may miss deadlines.
	bestEffort bool
	// partitions keeps tasks on few CPUs, which a Limit should not undo.
	partitions bool
	// rounds works in continuous time, and rounds to nanoseconds on output.
	rounds bool
	// ownLayout places jobs on CPUs by itself, whatever Config.Layout says.
	ownLayout bool
	// gathers lets CPUs sleep, which it could not if each were planned by itself.
	gathers bool
	// frugal spends preemptions and migrations only where they buy real margin.
	frugal bool
}

const defaultPolicy = FnEDF

// registry lists every policy. A new one is a file and a row here.
func registry() []policyEntry {
	return []policyEntry{
		{name: FnEDF, build: followingBF(newFnEDF), follow: newFnEDF, pastDensity: true, summary: "the paper's flow network with EDF costs, in discrete time"},
		{name: FnSticky, build: followingBF(newFnSticky), follow: newFnSticky, pastDensity: true, summary: "fn-edf with costs that keep running jobs running"},
		{name: FnClustered, build: newFnClustered, follow: newFnSticky, pastDensity: true, partitions: true, summary: "fn-sticky within the smallest clusters of CPUs that fit"},
		{name: FnIdle, build: followingBF(newFnIdle), follow: newFnIdle, pastDensity: true, gathers: true, summary: "gathers work on the fewest CPUs, for long idle stretches"},
		{name: MaxFlow, build: followingBF(newMaxFlow), follow: newMaxFlow, pastDensity: true, summary: "the flow network without costs: any complete flow"},
		{name: BF, build: newBF, summary: "boundary fair: every task keeps within a tick of its fluid share"},
		{name: FnEDFContinuous, build: newContinuousEDF, rounds: true, summary: "fn-edf with fluid capacities, in exact continuous time"},
		{name: Offline, build: newOffline, pastDensity: true, summary: "one flow network over the whole hyperperiod, solved in advance"},
		{name: RUN, build: placing(exact.NewRUN), ownLayout: true, partitions: true, rounds: true, summary: "RUN: reduction to uniprocessor, through packed and dual servers"},
		{name: UEDF, build: placing(exact.NewUEDF), ownLayout: true, rounds: true, summary: "U-EDF: EDF with time reserved for later jobs, processor by processor"},
		{name: GEDF, build: placing(exact.NewGEDF), ownLayout: true, pastDensity: true, bestEffort: true, summary: "global EDF, which is not optimal: it drops a job at its deadline"},
	}
}

func (p Policy) entry() (policyEntry, bool) {
	entries := registry()
	i := slices.IndexFunc(entries, func(entry policyEntry) bool { return entry.name == p })
	if i < 0 {
		return policyEntry{}, false
	}
	return entries[i], true
}

// inARun returns the policy as it plans for real CPUs, where every preemption has a price.
func (p policyEntry) inARun(layout Layout) policyEntry {
	p.frugal = true
	if p.name == FnEDF && layout == Stable {
		p.build, p.follow = followingBF(newPatientEDF), newPatientEDF
	}
	return p
}

// followsAnyProof reports whether the policy keeps jobs within slots and stages,
// whose densities seldom fit. Graphs and tied tasks need that.
func (p policyEntry) followsAnyProof() bool { return p.pastDensity && !p.bestEffort }

func followersOfAnyProof() (names []string) {
	for _, entry := range registry() {
		if entry.followsAnyProof() {
			names = append(names, string(entry.name))
		}
	}
	return names
}

// Policies returns every policy that New accepts, the default first.
func Policies() []Policy {
	var names []Policy
	for _, entry := range registry() {
		names = append(names, entry.name)
	}
	return names
}

// Summary describes the policy in one line. It is empty for an unknown policy.
func (p Policy) Summary() string {
	entry, _ := p.entry()
	return entry.summary
}
