package machine

// The bounds of a run's highest real-time priority.
const (
	// LeastPriority leaves one each for synthetic workers, dispatchers, and functions and programs.
	LeastPriority = 3
	// TopPriority is the highest that a run asks for by default. It is below the 50 of
	// threaded interrupts, which jobs may depend on.
	TopPriority = 42
	// MostPriority is the highest that the kernel has.
	MostPriority = 99
)
