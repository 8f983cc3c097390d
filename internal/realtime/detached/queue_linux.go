package detached

// Queue carries values that hold no pointers from any threads to one reader, in order.
type Queue[T any] struct {
	head, tail Word
	slots      []slot[T]
}

type slot[T any] struct {
	filled Word // one more than the ticket of the value in it
	value  T
}

// NewQueue returns a queue that holds so many values.
func NewQueue[T any](size int) *Queue[T] {
	q := &Queue[T]{slots: make([]slot[T], size)}
	for i := range q.slots {
		q.slots[i].filled.Swap(0) // takes the page faults now
	}
	return q
}

// Push adds a copy of the value, unless the queue is full.
//
//go:nosplit
//go:norace
func (q *Queue[T]) Push(value *T) bool {
	for ticket := q.tail.Load(); ticket-q.head.Load() < int64(len(q.slots)); ticket = q.tail.Load() {
		if q.tail.CompareAndSwap(ticket, ticket+1) {
			slot := &q.slots[ticket%int64(len(q.slots))]
			slot.value = *value
			slot.filled.Swap(ticket + 1)
			return true
		}
	}
	return false
}

// Peek returns the oldest value, or nil.
//
//go:nosplit
//go:norace
func (q *Queue[T]) Peek() *T {
	head := q.head.Load()
	slot := &q.slots[head%int64(len(q.slots))]
	if slot.filled.Load() != head+1 {
		return nil
	}
	return &slot.value
}

// Pop drops the value that Peek has shown.
//
//go:nosplit
//go:norace
func (q *Queue[T]) Pop() { q.head.Increment() }
