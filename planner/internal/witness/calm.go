package witness

import (
	"math"
	"slices"
)

// Calm moves and swaps tasks for as long as that promises fewer preemptions, and
// every CPU still fits.
func (p *Partition) Calm(effort *Effort) {
	for improved := true; improved; {
		improved = false
		for a := range p.CPUs {
			for b := range p.CPUs {
				if effort.Spent() {
					return
				}
				for a != b && p.trade(a, b, effort) {
					improved = true
				}
			}
		}
	}
}

// trade makes the first move from one CPU to another, or swap between them, that
// does good.
func (p *Partition) trade(from, to int, effort *Effort) bool {
	const worthwhile = 0.999
	before := p.unrest(p.CPUs[from], effort) + p.unrest(p.CPUs[to], effort)
	var giver, taker []int
	for i, task := range p.CPUs[from] {
		for j := len(p.CPUs[to]); j >= 0 && !effort.Spent(); j-- {
			swaps := j < len(p.CPUs[to])
			if !p.masks.allow(task, to) || swaps && !p.masks.allow(p.CPUs[to][j], from) {
				continue
			}
			giver = slices.Delete(append(giver[:0], p.CPUs[from]...), i, i+1)
			taker = append(append(taker[:0], p.CPUs[to]...), task)
			if swaps {
				giver, taker = append(giver, taker[j]), slices.Delete(taker, j, j+1)
			}
			if p.unrest(giver, effort)+p.unrest(taker, effort) < worthwhile*before && p.fits(giver, effort) && p.fits(taker, effort) {
				p.CPUs[from], p.CPUs[to] = giver, taker
				return true
			}
		}
	}
	return false
}

// unrest estimates a CPU's preemptions a second.
func (p *Partition) unrest(members []int, effort *Effort) float64 {
	effort.Spend(1 + len(members)*len(members)/2)
	var cuts, jobs float64
	for _, i := range members {
		long, most := &p.tasks[i], 0.0
		// A job is cut when it outlasts the slack of a task with a shorter deadline.
		// Such tasks tend to come together, so only the worst of them counts.
		for _, j := range members {
			if short := &p.tasks[j]; short.Deadline < long.Deadline {
				most = max(most, float64(long.Budget-short.Deadline+short.Budget)/float64(short.Period))
			}
		}
		rate := 1 / long.Period.Seconds()
		cuts, jobs = cuts+most*rate, jobs+rate
	}
	// The fuller a CPU, the less its plan can bend, and the later it makes up lost time.
	const crowding = 0.25
	return cuts + crowding*jobs*math.Pow(p.load(members), 8)
}
