# Turns the help of one command into a manual page. man-pages sets the environment.

# roff keeps text from being read as requests, and its dashes and quotes fit to copy.
function roff(text) {
	gsub(/\\/, "\\e", text)
	gsub(/-/, "\\-", text)
	gsub(/'/, "\\(aq", text)
	gsub(/`/, "\\(ga", text)
	return "\\&" text
}

function add(lines) { body[section] = body[section] lines "\n" }

function trimmed(text) {
	sub(/^[ \t]+/, "", text)
	return text
}

function show(title) {
	if (body[title] != "") printf ".SH %s\n%s", title, body[title]
}

BEGIN { section = "DESCRIPTION" }

/^Usage:$/ { section = "SYNOPSIS"; next }
/^Examples:$/ { section = "EXAMPLES"; next }
/^(Global )?Flags:$/ { section = "OPTIONS"; next }
/^[A-Za-z ]+:$/ && section != "DESCRIPTION" { section = "COMMANDS"; next }
/^Use ".*--help"/ { next }
/^$/ { gap = section == "DESCRIPTION"; next }

# Two spaces part a flag or a command from what it does. That may go on in deeply indented lines.
section == "OPTIONS" && /^(  -|      --)/ || section == "COMMANDS" && /^  [a-z]/ {
	line = trimmed($0)
	match(line, section == "OPTIONS" ? "  +" : " +")
	add(".TP\n\\fB" roff(substr(line, 1, RSTART - 1)) "\\fR\n" roff(substr(line, RSTART + RLENGTH)))
	next
}
section == "OPTIONS" || section == "COMMANDS" { add(roff(trimmed($0))); next }
section == "SYNOPSIS" || section == "EXAMPLES" { add(roff(trimmed($0)) "\n.br"); next }

{
	if (gap) add(".PP")
	gap = 0
	add(/^[ \t]/ ? ".nf\n" roff($0) "\n.fi" : roff($0))
}

END {
	printf ".TH %s 1 %s fnedf\n.nh\n.ad l\n", toupper(ENVIRON["name"]), ENVIRON["date"]
	printf ".SH NAME\n%s \\- %s\n", ENVIRON["name"], roff(tolower(substr(ENVIRON["summary"], 1, 1)) substr(ENVIRON["summary"], 2))
	show("SYNOPSIS")
	show("DESCRIPTION")
	show("COMMANDS")
	show("OPTIONS")
	show("EXAMPLES")
	print ".SH SEE ALSO"
	count = split(ENVIRON["related"], pages, " ")
	for (i = 1; i <= count; i++) printf ".BR %s (1)%s\n", pages[i], i < count ? "," : ""
	print ".PP\nThe whole manual begins at README.md, which Debian's package keeps in\n.IR /usr/share/doc/fnedf ."
}
