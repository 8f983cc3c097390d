package standing

import (
	"fmt"
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/engine"
)

// longestSleep bounds how long a program's new threads, or the loss of a CPU, go unnoticed.
const longestSleep = 100 * time.Millisecond

// A guard holds the tasks of one CPU to their budgets. It outranks them on that CPU, so none
// runs while it looks. It sleeps until one of them could first have used up its grace.
type guard struct {
	engine *engine.Engine
	runner engine.Runner
	cpu    int
	bell   detached.Word
	wards  []keeper
}

// keeper is a ward. Being an interface gives its calls a stack allowance of their own.
type keeper interface {
	read() (ran time.Duration)
	look(busy time.Duration) (again time.Duration)
	dismiss()
}

// postGuards makes wards of the tasks with proved priorities, and starts a guard on each of their CPUs.
func (w *Way) postGuards() error {
	guards := map[affinity.Set]*guard{}
	for t := range w.own {
		if t.Standing == nil {
			continue
		}
		g := guards[t.Allowed]
		if g == nil {
			g = &guard{engine: w.engine, cpu: t.Allowed.CPUs()[0]}
			if err := w.start(&g.runner, fmt.Sprintf("fnedf-guard%d", g.cpu), g, t.Allowed); err != nil {
				return err
			}
			guards[t.Allowed] = g
			w.guards = append(w.guards, g)
		}
		t.ward = newWard(t.Task, g)
		g.wards = append(g.wards, t.ward)
	}
	return nil
}

func (g *guard) ring() {
	g.bell.Increment()
	g.engine.Kernel.Wake(&g.bell)
}

// Detached is the guard's life.
//
//go:nosplit
//go:norace
func (g *guard) Detached() {
	g.runner.Arrive()
	if g.engine.AwaitRelease() {
		g.watch()
	}
	g.runner.Depart()
}

//go:nosplit
//go:norace
func (g *guard) watch() {
	for e := g.engine; e.Now() < e.Horizon(); {
		e.StillOn(g.cpu)      // if not, it guards on until the run has been ended
		bell := g.bell.Load() // before the look, so that no ring is missed
		until := e.Epoch() + min(e.Now()+longestSleep, e.Horizon())
		var busy time.Duration
		for _, ward := range g.wards {
			busy += ward.read()
		}
		for _, ward := range g.wards {
			until = min(until, ward.look(busy))
		}
		e.Kernel.Wait(&g.bell, bell, until)
	}
	for _, ward := range g.wards {
		ward.dismiss()
	}
}
