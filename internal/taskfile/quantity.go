package taskfile

import (
	"cmp"
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// quantityPattern is a number and its unit. Both are short, so that no input
// makes the exact arithmetic slow.
var quantityPattern = regexp.MustCompile(`^\+?((?:\d{1,40}\.?\d{0,40}|\.\d{1,40})(?:[eE][-+]?\d{1,2})?)[\s\pZ]*([\pL%]*)$`)

func splitQuantity(text string) (number *big.Rat, unit string, ok bool) {
	parts := quantityPattern.FindStringSubmatch(strings.TrimSpace(text))
	if parts == nil {
		return nil, "", false
	}
	number, ok = new(big.Rat).SetString(parts[1])
	return number, strings.ToLower(parts[2]), ok
}

// wholeNumber reads a count, also as tools write it that have only floating point: 2.0.
func wholeNumber(text string) (int, bool) {
	number, unit, ok := splitQuantity(text)
	if !ok || unit != "" || !number.IsInt() || number.Cmp(big.NewRat(math.MaxInt32, 1)) > 0 {
		return 0, false
	}
	return int(number.Num().Int64()), true
}

// ParseUnit reads a unit of time, such as "us" or "ms".
func ParseUnit(text string) (time.Duration, error) {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "ns", "nsec", "nsecs", "nanos", "nanosecond", "nanoseconds",
		"nanosekunden", "nanosecondes", "nanosegundos", "nanosecondi", "нс", "纳秒":
		return time.Nanosecond, nil
	case "us", "µs", "μs", "usec", "usecs", "µsec", "μsec", "micros", "microsecond", "microseconds",
		"mikrosekunden", "microsecondes", "microsegundos", "microsecondi", "мкс", "微秒":
		return time.Microsecond, nil
	case "ms", "msec", "msecs", "millis", "millisecond", "milliseconds",
		"millisekunden", "millisecondes", "milisegundos", "milissegundos", "millisecondi", "мс", "毫秒":
		return time.Millisecond, nil
	case "s", "sec", "secs", "second", "seconds", "sekunden", "secondes", "segundos", "secondi", "сек", "秒":
		return time.Second, nil
	case "min", "mins", "minute", "minutes":
		return time.Minute, nil
	case "h", "hour", "hours":
		return time.Hour, nil
	}
	return 0, fmt.Errorf("%s is no unit of time: use ns, us, ms or s", quote(text))
}

// ParseDuration reads a time such as "2.5ms", "40 us" or "1m30s", exactly and
// to the nearest nanosecond. A bare number is in the given unit, or in
// milliseconds if that is zero. No time is negative.
func ParseDuration(text string, unit time.Duration) (time.Duration, error) {
	text = strings.TrimSpace(text)
	number, suffix, ok := splitQuantity(text)
	if ok && suffix == "" {
		return scaled(text, number, cmp.Or(unit, time.Millisecond))
	}
	if own, err := ParseUnit(suffix); ok && err == nil {
		return scaled(text, number, own)
	}
	if _, _, negative := splitQuantity(strings.TrimPrefix(text, "-")); negative && !ok {
		return 0, fmt.Errorf("%s is negative: write a time like 2.5ms", quote(text))
	}
	if compound, err := time.ParseDuration(text); err == nil && compound >= 0 {
		return compound, nil
	}
	return 0, fmt.Errorf("%s is not a time: write a number and one of ns, us, ms or s, like 2.5ms", quote(text))
}

func scaled(text string, number *big.Rat, unit time.Duration) (time.Duration, error) {
	nanos, ok := rounded(new(big.Rat).Mul(number, big.NewRat(int64(unit), 1)))
	switch {
	case !ok:
		return 0, fmt.Errorf("%s is too long a time to count in nanoseconds: check --unit", quote(text))
	case nanos == 0 && number.Sign() != 0:
		return 0, fmt.Errorf("%s is less than a nanosecond: check --unit", quote(text))
	}
	return time.Duration(nanos), nil
}

// rounded returns the integer nearest to a number that is not negative.
func rounded(number *big.Rat) (nearest int64, fits bool) {
	raised := new(big.Rat).Add(number, big.NewRat(1, 2))
	whole := new(big.Int).Quo(raised.Num(), raised.Denom())
	return whole.Int64(), whole.IsInt64()
}

// hertz returns the size of a unit of rate, or 0 for anything else.
func hertz(unit string) int64 {
	switch unit {
	case "hz", "hertz", "fps":
		return 1
	case "khz":
		return 1000
	}
	return 0
}

// parseRate returns the period of a rate, and whether it is a whole number of
// nanoseconds. A bare number counts in steps of unit hertz.
func parseRate(text string, unit int64) (period time.Duration, exact bool, err error) {
	rate, suffix, ok := splitQuantity(text)
	if suffix != "" {
		unit = hertz(suffix)
	}
	if !ok || unit == 0 || rate.Sign() == 0 {
		return 0, false, fmt.Errorf("%s is not a rate: write one above zero, like 200Hz", quote(text))
	}
	seconds := new(big.Rat).Inv(rate.Mul(rate, big.NewRat(unit, 1)))
	period, err = scaled("1/"+text, seconds, time.Second)
	return period, seconds.Cmp(big.NewRat(int64(period), int64(time.Second))) == 0, err
}

func parseSize(text string) (int64, error) {
	units := map[string]int64{
		"": 1, "b": 1, "k": 1 << 10, "kib": 1 << 10, "m": 1 << 20, "mib": 1 << 20, "g": 1 << 30, "gib": 1 << 30,
		"kb": 1e3, "mb": 1e6, "gb": 1e9,
	}
	if number, unit, ok := splitQuantity(text); ok {
		if size, fits := rounded(number.Mul(number, big.NewRat(units[unit], 1))); fits && size > 0 {
			return size, nil
		}
	}
	return 0, fmt.Errorf("%s is not a size: write one like 256KiB or 4MiB", quote(text))
}

func parseShare(text string) (float64, error) {
	number, unit, ok := splitQuantity(text)
	if !ok || unit != "" && unit != "%" {
		return 0, fmt.Errorf("%s is not a share of the WCET: write one like 0.8 or 80%%", quote(text))
	}
	if unit == "%" {
		number.Quo(number, big.NewRat(100, 1))
	}
	share, _ := number.Float64()
	return share, nil
}

// formatTime writes a time exactly and in ASCII, in the largest unit that it fills.
func formatTime(span time.Duration) string {
	switch {
	case span >= time.Second:
		return inUnit(span, time.Second) + "s"
	case span >= time.Millisecond || span == 0:
		return inUnit(span, time.Millisecond) + "ms"
	case span >= time.Microsecond:
		return inUnit(span, time.Microsecond) + "us"
	}
	return inUnit(span, time.Nanosecond) + "ns"
}

// inUnit writes a time as an exact decimal number of a power-of-ten unit.
func inUnit(span, unit time.Duration) string {
	digits := big.NewRat(int64(span), int64(unit)).FloatString(9)
	return strings.TrimSuffix(strings.TrimRight(digits, "0"), ".")
}

func formatSize(size int64) string {
	switch {
	case size%(1<<20) == 0:
		return strconv.FormatInt(size>>20, 10) + "MiB"
	case size%(1<<10) == 0:
		return strconv.FormatInt(size>>10, 10) + "KiB"
	}
	return strconv.FormatInt(size, 10)
}

func unitName(unit time.Duration) string {
	if name := formatTime(unit); isUnitWord(name[1:]) && name[0] == '1' {
		return name[1:]
	}
	return "steps of " + formatTime(unit)
}
