package taskfile

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
)

// spellings lists what people call a column or a key, in lower case without
// blanks or signs. Where a task has several, the one in the earlier group wins.
func spellings(field key) []string {
	switch field {
	case keyName:
		return []string{"name", "task tasks job jobname thread threadname process processname function runnable label", "id jobid tid pid no nr number"}
	case keyWCET:
		return []string{
			"wcet wcetmax maxwcet worstcaseexecutiontime worstcaseexecution worstcase",
			"maxtime maxexecutiontime executiontimemax maxexectime maxruntime cmax",
			"executiontime execution exectime exec computationtime computation computetime runtime cputime bursttime burst",
			"c ci e ei budget cost duration capacity",
		}
	case keyPeriod:
		return []string{"period periods periodicity timeperiod", "interval cycletime interarrivaltime minimuminterarrivaltime", "t ti p pi"}
	case keyRate:
		return []string{"rate frequency freq"}
	case keyDeadline:
		return []string{"deadline deadlines relativedeadline deadlinerelative reldeadline", "d di dl"}
	case keyOffset:
		return []string{"offset phase releaseoffset initialoffset activationdate", "release releasetime arrival arrivaltime starttime", "o oi phi φ"}
	case keyMaxPeriod:
		return []string{"maxperiod"}
	case keyWorkingSet:
		return []string{"workingset"}
	case keyLoad:
		return []string{"wcetshare", "load"}
	case keyUnit:
		return []string{"unit units timeunit timeunits"}
	}
	return []string{string(field)}
}

// guesses lists the names that are rarer, or can mean something else. They
// count only where a task has no other, and where their values are times.
func guesses(field key) string {
	return map[key]string{
		keyWCET: "et exet extime exetime execcost executioncost comp comptime compute processingtime proctime servicetime cpuburst bt " +
			"wct wcexectime wcexecutiontime",
		keyPeriod: "per prd periodtime periodlength cycle minperiod minimumperiod tmin mit miat interarrival mininterarrival mininterarrivaltime " +
			"minimuminterarrival separation minseparation minimumseparation sampletime",
		keyRate:     "hz",
		keyDeadline: "due duedate duetime dueby duein ddl dline reldl drel deadlinetime timelimit finishby finishwithin completeby frist échéance echeance plazo prazo scadenza",
		keyOffset: "r ri rel ai at arr firstrelease firstreleasetime initialrelease firstarrival firstactivation releasedelay " +
			"start startat startoffset startdelay initialdelay phasing phaseoffset offsets offsettime released releasedate releaseat " +
			"ready readytime activation activationtime ϕ φi ϕi",
	}[field]
}

// keyUnit is a column that gives the unit of its row's times.
const keyUnit key = "unit"

func isTime(field key) bool {
	return slices.Contains([]key{keyWCET, keyPeriod, keyDeadline, keyOffset, keyMaxPeriod, keyBlocking}, field)
}

// rank orders the columns that could be one thing. The lowest wins.
type rank int

const (
	rankGroup     rank = 10            // from one group of spellings to the next
	rankRemark    rank = rankGroup / 2 // behind the same name without a remark
	rankMaximum   rank = rankGroup     // of an execution time that is called the longest
	rankExecution rank = 2 * rankGroup // from here on, nothing says that a time is the worst case
	rankDoubtful  rank = 100           // behind every title that is understood in full
	rankMean      rank = 1000
)

// column is a table's title or a task's key, understood.
type column struct {
	index  int
	title  string
	key    key // "" for one that means nothing here
	rank   rank
	unit   string
	guess  bool // it counts only if its values are times
	remark bool // its title has words that were passed over
}

// wordSet is a set of words, in lower case.
type wordSet map[string]bool

func wordsOf(list string) wordSet {
	set := wordSet{}
	for word := range strings.FieldsSeq(list) {
		set[word] = true
	}
	return set
}

func (s wordSet) has(word string) bool      { return s[word] }
func (s wordSet) anyOf(words []string) bool { return slices.ContainsFunc(words, s.has) }

// The words that qualify a name.
var (
	worstWords = wordsOf("max maximum maximal worst wc peak upper ub longest highest p99 p999 p100 99th")
	meanWords  = wordsOf("mean avg average median typ typical p50")
	// measureWords leave an execution time what it is; settingWords do so for the other times.
	measureWords = wordsOf("measured observed estimated estimate est analysed analyzed static calculated computed profiled assumed actual " +
		"bound case time budget total value cpu hi lo percentile")
	settingWords = wordsOf("nominal target desired required relative rel initial first hard soft update loop sampling timer release activation value")
	// otherWords make a title name something else than the time that it mentions.
	otherWords = wordsOf("type kind miss missed misses met absolute abs best bcet std stddev sd variance ratio")
	// countWords are units whose length a file does not give.
	countWords = wordsOf("cycle cycles cyc clock clocks clk tick ticks jiffies jiffy slot slots quanta quantum instructions instr samples frames steps " +
		"units unit counts bits bytes percent takte zyklen ciclos cicli days day min mins hrs rpm mhz ghz tu ut ze cc ck cy hr")
)

var (
	wordBreak = regexp.MustCompile(`(\p{Ll})(\p{Lu}\p{Ll})|(\p{Ll}{3})(\p{Lu})`)
	bracketed = regexp.MustCompile(`^(.*\S)\s*[(\[](.+)[)\]]$`)
	// unitLike finds a short symbol, a multiple of a unit, a share, or seconds in some language.
	unitLike = regexp.MustCompile(`^(\pL|\pL{1,2}s|[^ -~]{1,3})\.?$|^[^\pL]*$|^(in )?%|\d\s*[mnuµμ]?s\b|\b[x×]\s*\d|^(mi[ckl]|nan)\pL*$|se[ckg]s?\b|se[ckg][ou]n|сек|秒`)
)

// vocabulary maps each spelling to its key and rank. It serves tables, YAML and JSON.
type vocabulary map[string]column

func newVocabulary() vocabulary {
	known := vocabulary{}
	for _, field := range append(columnKeys(), keyUnit) {
		for group, names := range spellings(field) {
			for spelling := range strings.FieldsSeq(names) {
				known[spelling] = column{key: field, rank: rank(group) * rankGroup}
			}
		}
		for spelling := range strings.FieldsSeq(guesses(field)) {
			known[spelling] = column{key: field, rank: 2 * rankDoubtful, guess: true}
		}
	}
	return known
}

func (v vocabulary) lookUp(words []string) column {
	joined := strings.Join(words, "")
	found := cmp.Or(v[joined], v[strings.TrimPrefix(joined, "task")])
	if len(words) == 2 && found.key == "" && v[words[0]].key == v[words[1]].key {
		return v[words[0]] // a word and its symbol
	}
	return found
}

func titleWords(title string) []string {
	return strings.FieldsFunc(strings.ToLower(wordBreak.ReplaceAllString(title, "$1$3 $2$4")), notAlphanumeric)
}

// cutUnit takes the unit from the end of a title's words.
func cutUnit(words []string) (rest []string, unit string) {
	for _, length := range []int{2, 1} { // "micro seconds", or the k and Hz of "kHz"
		first := len(words) - length
		if first < 1 {
			continue
		}
		// "WCET min" is the least WCET, not one in minutes.
		unit = strings.Join(words[first:], "")
		if isUnitWord(unit) && unit != "min" {
			if words[first-1] == "in" {
				first--
			}
			return words[:first], unit
		}
	}
	return words, ""
}

// classify understands titles such as "wcet_us", "Task Period (ms)", "Execution time (C)" and "WCET (measured)".
func (v vocabulary) classify(title string) column {
	if len(title) > maxName {
		return column{}
	}
	words, unit := cutUnit(titleWords(title))
	found := v.lookUp(words)
	found.unit = unit
	if parts := bracketed.FindStringSubmatch(title); parts != nil && (found.key == "" || found.guess || strings.Contains(parts[2], "%")) {
		found = v.withAside(v.classify(parts[1]), parts[2])
	} else if found.key == "" {
		found = v.qualified(words, unit)
	}
	switch {
	case found.key == keyLoad && found.rank > 0 && strings.Contains(title, "%"):
		return column{} // the task's share of a CPU
	case found.key == keyMaxPeriod && !strings.HasPrefix(strings.ToLower(title), string(keyMaxPeriod)):
		return column{} // another tool's, which should not change the policies that take the set
	case found.key == keyRate && found.unit == "" && strings.EqualFold(title, "hz"):
		found.unit = "hz"
	}
	return found
}

// qualified understands a name among other words, such as "Max. exec time" or "nominal_period".
func (v vocabulary) qualified(words []string, unit string) column {
	if len(words) == 1 && unit == "" {
		for _, suffix := range []string{"ns", "us", "µs", "ms"} {
			if stem, cut := strings.CutSuffix(words[0], suffix); cut && len(stem) > 3 && isTime(v[stem].key) {
				return column{key: v[stem].key, rank: v[stem].rank + rankDoubtful, unit: suffix, guess: true}
			}
		}
	}
	without := func(sets ...wordSet) column {
		rest := slices.DeleteFunc(slices.Clone(words), func(word string) bool {
			return slices.ContainsFunc(sets, func(set wordSet) bool { return set[word] })
		})
		rest, inner := cutUnit(rest)
		found := cmp.Or(v.lookUp(rest), v.lookUp(append(rest, "time")))
		found.unit, found.guess, found.remark = cmp.Or(unit, inner), true, true
		return found
	}
	if found := cmp.Or(keyed(without(worstWords, meanWords), keyWCET), keyed(without(worstWords, meanWords, measureWords), keyWCET)); found.key != "" {
		if found.rank >= rankExecution {
			found.rank += rankDoubtful
		}
		return found.qualifiedBy(words)
	}
	if found := keyed(without(settingWords), keyPeriod, keyRate, keyDeadline, keyOffset); found.key != "" && found.rank < rankDoubtful {
		found.rank += rankDoubtful
		return found
	}
	return column{}
}

// keyed returns the column if it is one of the given keys.
func keyed(found column, fields ...key) column {
	if slices.Contains(fields, found.key) {
		return found
	}
	return column{}
}

// qualifiedBy ranks a time by the other words of its title.
func (c column) qualifiedBy(words []string) column {
	switch worst, mean := worstWords.anyOf(words), meanWords.anyOf(words); {
	case c.key == keyWCET && worst:
		c.rank = min(c.rank, rankMaximum) + rankRemark
	case c.key == keyWCET && mean:
		c.rank += rankMean
	case worst || mean || !isTime(c.key):
		c.rank += rankDoubtful
	default:
		c.rank += rankRemark
	}
	c.remark = true
	return c
}

// withAside takes in what a title has in brackets: a symbol, a unit, a remark, or several of them.
func (v vocabulary) withAside(found column, aside string) column {
	if symbol := v.classify(aside); found.key == "" || symbol.key == found.key && !symbol.guess {
		found.unit = cmp.Or(found.unit, symbol.unit)
		return found
	}
	unit, remark := splitAside(aside)
	switch {
	case otherWords.anyOf(remark) && isTime(found.key):
		return column{}
	case unit != "" && (!isUnitWord(unit) || unit == "min"):
		found.rank += rankDoubtful
	case len(remark) > 0:
		found = found.qualifiedBy(remark)
	}
	found.unit = cmp.Or(unit, found.unit)
	return found
}

// splitAside parts the text in a title's brackets. What may be a unit that is
// not known here is returned as the unit, so that bare numbers under it are refused.
func splitAside(aside string) (unit string, remark []string) {
	aside = strings.ToLower(strings.TrimSpace(aside))
	words := strings.FieldsFunc(aside, notAlphanumeric)
	if joined := strings.TrimPrefix(strings.Join(words, ""), "in"); isUnitWord(joined) && !strings.ContainsAny(aside, "/%") {
		return joined, nil
	}
	for i, word := range words {
		switch {
		case !isUnitWord(word) || word == "min":
			remark = append(remark, word)
		case unit != "", i > 0 && isNumeric(strings.TrimLeft(words[i-1], "x")), strings.Contains(aside, "/"):
			return aside, nil
		default:
			unit = word
		}
	}
	if unit == "" && (countWords.anyOf(remark) || unitLike.MatchString(aside) && !otherWords[aside]) {
		return aside, nil
	}
	return unit, remark
}
