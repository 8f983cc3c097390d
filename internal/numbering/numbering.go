// Package numbering translates between the kernel's numbers for CPUs and a plan's, which count a run's worker CPUs from 0.
package numbering

import "github.com/fnedf/fnedf/affinity"

// First returns the CPUs from 0 up to count.
func First(count int) affinity.Set {
	cpus := make([]int, max(0, count))
	for i := range cpus {
		cpus[i] = i
	}
	return affinity.Of(cpus...)
}

// Inward returns the places among the workers of those of the CPUs that are workers.
func Inward(cpus, workers affinity.Set) affinity.Set {
	var places []int
	for place, cpu := range workers.CPUs() {
		if cpus.Has(cpu) {
			places = append(places, place)
		}
	}
	return affinity.Of(places...)
}

// Outward returns the workers at the given places.
func Outward(places, workers affinity.Set) affinity.Set {
	var cpus []int
	for place, cpu := range workers.CPUs() {
		if places.Has(place) {
			cpus = append(cpus, cpu)
		}
	}
	return affinity.Of(cpus...)
}

// Common returns the CPUs that are in both sets.
func Common(a, b affinity.Set) affinity.Set { return a.Without(a.Without(b)) }

// Union returns the CPUs that are in either set.
func Union(a, b affinity.Set) affinity.Set { return affinity.Of(append(a.CPUs(), b.CPUs()...)...) }
