// Package recorder is the flight recorder of a long run. In bounded room on
// disk, it keeps the latest pieces and jobs, those around the first misses, and
// a recent report. At any moment these make a run that can be opened.
//
// The run's thread only encodes. A goroutine does the writing, and what it has
// no time or room for is left out of the kept stretches.
package recorder

import (
	"errors"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/render/export"
	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/report"
)

const (
	// A chunk is handed over when it is this old, or this large.
	chunkInterval = 500 * time.Millisecond
	chunkBytes    = 1 << 20
	// queuedChunks lets a disk pause for half a minute.
	queuedChunks = 64
	// The report is saved more rarely as a run ages, to spare flash memory.
	leastSaveInterval, mostSaveInterval = time.Second, 5 * time.Second
)

var errSlowDisk = errors.New("the disk is too slow for the recording")

// Recorder records one run.
type Recorder struct {
	keep    time.Duration
	chunk   runfile.Chunk
	firsts  firsts
	trouble chan error

	now, handed, saved time.Duration
	urgent             bool // something happened that the next report should show
	stalled            bool
	dropped            bool // a chunk found the queue full

	batches chan batch
	store   *store // the writer's, until done is closed
	done    chan struct{}
}

// batch is what the writer gets.
type batch struct {
	at       time.Duration
	records  []byte
	span     runfile.Stretch
	afterGap bool
	firsts   []runfile.Stretch // new ones
	report   *report.Report    // if it is time to save one
}

// Start records into the folder, and keeps the last keep of the run. Close the recorder.
func Start(folder *export.Folder, keep time.Duration) (*Recorder, error) {
	dir, err := folder.ClaimRecording()
	if err != nil {
		return nil, err
	}
	r := &Recorder{
		keep: keep, firsts: newFirsts(), trouble: make(chan error, 1), saved: -leastSaveInterval, batches: make(chan batch, queuedChunks), done: make(chan struct{}),
	}
	r.store = &store{folder: folder, dir: dir, keep: keep, warn: r.warn}
	go r.write(r.batches)
	return r, nil
}

// write is the goroutine that waits for the disk.
func (r *Recorder) write(batches <-chan batch) {
	defer close(r.done)
	for b := range batches {
		r.store.take(b)
	}
	r.store.closeSegment()
}

func (r *Recorder) warn(err error) {
	select {
	case r.trouble <- err:
	default:
	}
}

// Trouble returns how the disk has let the recorder down since the last call, if it has.
func (r *Recorder) Trouble() error {
	select {
	case err := <-r.trouble:
		return err
	default:
		return nil
	}
}

// Observer returns the observer that records. It never waits for the disk.
func (r *Recorder) Observer() report.Observer {
	observer := r.chunk.Observer()
	record := observer.Job
	observer.Job = func(job report.Job) {
		record(job)
		if r.firsts.job(job, r.now-max(r.keep, lookBack)) {
			r.urgent = true
		}
		if r.chunk.Size() >= chunkBytes {
			r.handOver(nil)
		}
	}
	observer.Failure = func(failure report.Failure) { r.urgent = r.urgent || !failure.Restart }
	observer.Pulse = r.pulse
	return observer
}

func (r *Recorder) pulse(pulse report.Pulse) {
	r.now = pulse.Elapsed
	if stalled := pulse.Stalled != ""; stalled != r.stalled { // a watchdog is about to end the run
		r.stalled, r.urgent = stalled, true
	}
	interval := min(max(min(r.now/10, r.keep/4), leastSaveInterval), mostSaveInterval)
	if r.urgent {
		interval = leastSaveInterval
	}
	switch {
	case r.now >= r.saved+interval && len(r.batches) < queuedChunks/8: // reports take more room than chunks
		soFar := pulse.SoFar()
		r.firsts.hung(soFar)
		r.saved, r.urgent = r.now, false
		r.handOver(soFar)
	case r.now >= r.handed+chunkInterval || r.chunk.Size() >= chunkBytes:
		r.handOver(nil)
	}
}

func (r *Recorder) batch() batch {
	b := batch{at: r.now, afterGap: r.dropped, firsts: slices.Clone(r.firsts.stretches[r.firsts.handed:])}
	b.records, b.span = r.chunk.Take()
	return b
}

func (r *Recorder) handOver(soFar *report.Report) {
	b := r.batch()
	b.report, r.handed = soFar, r.now
	select {
	case r.batches <- b:
		r.dropped, r.firsts.handed = false, len(r.firsts.stretches)
	default:
		if !r.dropped {
			r.warn(errSlowDisk)
		}
		r.dropped = true
	}
}

// Finish writes what is left, and returns the run without its Detail, which is
// in the recording. Kept is nil if that has all of it.
func (r *Recorder) Finish(result *report.Report) runfile.Run {
	r.now = result.Horizon
	r.batches <- r.batch()
	r.Close()
	run := runfile.Run{Report: result, Kept: r.store.kept(result.Horizon)}
	if slices.Equal(run.Kept, []runfile.Stretch{{From: 0, To: result.Horizon}}) {
		run.Kept = nil
	}
	return run
}

// Close stops the writing. The folder looks after what was written.
func (r *Recorder) Close() {
	select {
	case <-r.done:
	default:
		close(r.batches)
		<-r.done
	}
}
