// Package synthetic does the work of synthetic jobs, in steps of about a
// microsecond so that a job can stop on time. Step and Demand.Of obey the rules
// of package detached.
package synthetic

import (
	"cmp"
	"math"
	"math/rand/v2"

	"github.com/fnedf/fnedf/workloads"
)

type kind uint8

const (
	chase kind = iota
	matrix
	fourier
	control
)

const (
	defaultWorkingSet = 256 << 10
	lineWords         = 16 // 32-bit words in a cache line
	hopsPerStep       = 32
	matrixSize        = 48
	fftSize           = 1024
	fftPairsPerStep   = 128
	samplesPerStep    = 100
)

// Kernel is an endless computation.
type Kernel struct {
	kind  kind
	at    int // the line, row or butterfly that comes next
	span  int // the distance between a butterfly's two points
	lines []uint32
	// The operands and product of matmul; the signal and twiddles of fft.
	left, right, product []float64
	signal, twiddles     []complex128
	loop                 controlLoop
}

type controlLoop struct {
	target, position, speed, integral, previous, filtered float64
}

// New prepares the workload's kernel. Spin has none, and gives nil.
func New(work workloads.Synthetic, seed uint64) *Kernel {
	random := rand.New(rand.NewPCG(seed, 0))
	switch work.Kernel {
	case workloads.Cache:
		return &Kernel{kind: chase, lines: cycle(cmp.Or(work.WorkingSet, defaultWorkingSet), random)}
	case workloads.Matrix:
		k := &Kernel{kind: matrix, product: make([]float64, matrixSize*matrixSize)}
		for range k.product {
			k.left, k.right = append(k.left, random.Float64()), append(k.right, random.Float64())
		}
		return k
	case workloads.FFT:
		k := &Kernel{kind: fourier, span: fftSize / 2}
		for i := range fftSize {
			sin, cos := math.Sincos(-2 * math.Pi * float64(i) / fftSize)
			k.signal, k.twiddles = append(k.signal, complex(random.NormFloat64(), 0)), append(k.twiddles, complex(cos, sin))
		}
		return k
	case workloads.PID:
		return &Kernel{kind: control, loop: controlLoop{target: 1}}
	}
	return nil
}

// cycle links cache lines into one random loop, which no prefetcher can follow.
func cycle(bytes int64, random *rand.Rand) []uint32 {
	count := int(bytes / (4 * lineWords))
	lines := make([]uint32, count*lineWords)
	for i := range count {
		lines[i*lineWords] = uint32(i * lineWords)
	}
	for i := count - 1; i > 0; i-- { // Sattolo's shuffle
		a, b := i*lineWords, random.IntN(i)*lineWords
		lines[a], lines[b] = lines[b], lines[a]
	}
	return lines
}

// WarmSteps returns how many steps touch all of the kernel's memory.
func (k *Kernel) WarmSteps() int { return len(k.lines)/lineWords/hopsPerStep + 100 }

// Step does a fixed amount of work.
//
//go:nosplit
//go:norace
func (k *Kernel) Step() {
	switch k.kind {
	case chase:
		k.hop()
	case matrix:
		k.multiplyRow()
	case fourier:
		k.butterflies()
	case control:
		k.loop.advance()
	}
}

//go:nosplit
//go:norace
func (k *Kernel) hop() {
	at := k.at
	for range hopsPerStep {
		k.lines[at+1]++ // a dirty line must follow the job to its next CPU
		at = int(k.lines[at])
	}
	k.at = at
}

//go:nosplit
//go:norace
func (k *Kernel) multiplyRow() {
	row := k.at * matrixSize
	for column := range matrixSize {
		sum := 0.0
		for i := range matrixSize {
			sum += k.left[row+i] * k.right[i*matrixSize+column]
		}
		k.product[row+column] = sum
	}
	k.at = (k.at + 1) % matrixSize
}

// butterflies advances a transform by decimation in frequency. It is unitary,
// so transforming its own output again and again keeps the values in range.
//
//go:nosplit
//go:norace
func (k *Kernel) butterflies() {
	const scale = 1 / math.Sqrt2
	stride := fftSize / 2 / k.span
	for pair := k.at; pair < k.at+fftPairsPerStep; pair++ {
		within := pair & (k.span - 1)
		i := 2*pair - within
		a, b := k.signal[i]*scale, k.signal[i+k.span]*scale
		k.signal[i], k.signal[i+k.span] = a+b, (a-b)*k.twiddles[within*stride]
	}
	k.at += fftPairsPerStep
	if k.at == fftSize/2 {
		k.at = 0
		k.span /= 2
		if k.span == 0 {
			k.span = fftSize / 2
		}
	}
}

// advance steers a damped mass to a target that flips whenever it is reached,
// so that the state never decays into slow denormal numbers.
//
//go:nosplit
//go:norace
func (c *controlLoop) advance() {
	const dt, kp, ki, kd, smoothing = 1e-3, 40, 20, 8, 0.2
	for range samplesPerStep {
		miss := c.target - c.position
		c.integral += miss * dt
		c.filtered += smoothing * ((miss-c.previous)/dt - c.filtered)
		c.previous = miss
		c.speed += (kp*miss + ki*c.integral + kd*c.filtered - c.speed) * dt
		c.position += c.speed * dt
		if miss*c.target < 0.01 {
			c.target = -c.target
		}
	}
}
