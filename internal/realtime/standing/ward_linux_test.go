package standing

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/fnedf/fnedf/internal/realtime/engine"
)

// waits is a task that has waited so long for locks.
type waits struct{ locked time.Duration }

func (*waits) Woken() (at, usedBefore time.Duration) { return 0, 0 }

func (w *waits) Locked() time.Duration { return w.locked }

func TestAWaiterPaysOnlyForWhatGoesBeyondOneJobsBlocking(t *testing.T) {
	const ms = time.Millisecond
	seen := new(waits)
	w := &ward{Task: new(engine.Task), jobs: seen, looked: 998 * ms}
	w.Period, w.Blocking = 3*ms, ms
	look := func(now, released, locked, busy time.Duration) time.Duration {
		w.reading.Now, w.reading.Released, seen.locked = now, released, locked
		w.lend(busy)
		return w.lent
	}
	assert.Zero(t, look(1000*ms, 999*ms, ms, 0))
	assert.Equal(t, 2*ms, look(1002*ms, 999*ms, 3*ms, 0), "the quiet second before its release has saved up nothing")
	assert.Equal(t, 2*ms, look(1004*ms, 999*ms, 5*ms, 2*ms), "others have run on their own accounts meanwhile")
	assert.Equal(t, 2*ms, look(1013*ms, 1012*ms, 8*ms, 0), "three jobs have waited")
}
