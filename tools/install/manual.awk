# Reads the help of each command after a line "@NAME", and that of the program after "@".

function trimmed(text) {
    gsub(/^ +| +$/, "", text)
    return text
}

function roff(text) {
    gsub(/\\/, "\\e", text)
    gsub(/-/, "\\-", text)
    gsub(/`/, "\\(ga", text)
    return "\\&" text
}

function quoted(text) {
    gsub(/'/, "'\"'\"'", text)
    return "'" text "'"
}

function page_name(name) {
    gsub(/ /, "-", name)
    return name == "" ? "pfmt" : "pfmt-" name
}

function add(part, line) {
    parts[command, part] = parts[command, part] line "\n"
}

function add_option(line,    field, at, words) {
    field = line ~ /^ *(-., )?--[^ ]+ [^ ]+$/ ? line : substr(line, 1, 26)
    if (field !~ /--/) {
        helps[command, counts[command]] = trimmed(line)
        return
    }
    at = ++counts[command]
    spellings[command, at] = trimmed(field)
    split(substr(field, index(field, "--") + 2), words, " ")
    options[command, at] = words[1]
    values[command, at] = words[2]
    helps[command, at] = substr(line, length(field) + 1)
}

/^@/ { command = substr($0, 2); section = "text"; next }
/^(Commands|Options|Examples):$/ { section = $0; next }
/^$/ { section = "text"; is_break = 1; next }
/^Usage: / { add("synopsis", roff(substr($0, 8))); next }
section == "Options:" { add_option($0); next }
section == "Examples:" { add("examples", roff(substr($0, 3))); next }
section == "Commands:" {
    names[++name_count] = trimmed(substr($0, 1, 18))
    summaries[names[name_count]] = substr($0, 19)
    add("list", ".TP\n.BR " page_name(names[name_count]) " (1)\n" roff(substr($0, 19)))
    next
}
{
    if (is_break && parts[command, "text"] != "")
        add("text", ".PP")
    add("text", roff($0))
    is_break = 0
}

function write_page(name,    file, at) {
    file = folder "/" page_name(name) ".1"
    printf ".TH %s 1 \"\" \"%s\"\n", toupper(page_name(name)), version >file
    printf ".SH NAME\n%s \\- %s\n", page_name(name), roff(summaries[name]) >file
    printf ".SH SYNOPSIS\n%s.SH DESCRIPTION\n%s", parts[name, "synopsis"], parts[name, "text"] >file
    printf ".SH %s\n%s", name == "" ? "COMMANDS" : "OPTIONS", parts[name, "list"] >file
    for (at = 1; at <= counts[name]; at++)
        printf ".TP\n\\fB%s\\fR\n%s\n", roff(spellings[name, at]), roff(helps[name, at]) >file
    printf ".SH EXAMPLES\n.nf\n%s.fi\n", parts[name, "examples"] >file
    if (name != "")
        print ".SH SEE ALSO\n.BR pfmt (1)" >file
    close(file)
}

# What may follow the words `before`: options after a command, and otherwise a word of its name.
function offer(before, word, help) {
    if ((before, word) in offered)
        return
    offered[before, word]
    if (!(before in offers))
        places[++place_count] = before
    offers[before] = offers[before] " " word
    described[before] = described[before] " " quoted(word ":" help)
    printf "complete -c pfmt -n '__pfmt_follows \"%s\"' %s -d %s\n", before,
        word ~ /^--/ ? "-l " substr(word, 3) : "-f -a " word, quoted(help) >fish
}

function offer_command(name,    words, at) {
    if (split(name, words, " ") == 2) {
        offer("", words[1], "the commands for " words[1] "s")
        offer(words[1], words[2], summaries[name])
    } else {
        offer("", name, summaries[name])
    }
    for (at = 1; at <= counts[name]; at++)
        offer(name, "--" options[name, at], helps[name, at])
}

# The cases of a shell's `case` over the words before the cursor, each followed by a space.
function print_cases(file, lists, format,    at, place) {
    for (at = 1; at <= place_count; at++) {
        place = places[at]
        printf "    \"%s\"%s) " format " ;;\n", place == "" ? "" : place " ",
            place != "" && place in summaries ? "*" : "", lists[place] >file
    }
}

END {
    bash = folder "/bash"
    zsh = folder "/zsh"
    fish = folder "/fish"
    print "function __pfmt_follows\n    set -l words (commandline -opc)\n    set -e words[1]" >fish
    print "    test \"$words\" = $argv[1]; or begin" >fish
    print "        string match -q -- '-*' (commandline -ct)" >fish
    print "        and not contains -- $argv[1] '' key hook" >fish
    print "        and string match -q -- \"$argv[1] *\" \"$words\"\n    end\nend" >fish
    for (number = 1; number <= name_count; number++) {
        write_page(names[number])
        offer_command(names[number])
    }
    summaries[""] = "protect model checkpoints at rest"
    write_page("")

    print "_pfmt() {\n    local word=${COMP_WORDS[COMP_CWORD]} before= offers= at" >bash
    print "    for ((at = 1; at < COMP_CWORD; at++)); do before+=\"${COMP_WORDS[at]} \"; done" >bash
    print "    case $before in" >bash
    print_cases(bash, offers, "offers='%s'")
    print "    esac\n    COMPREPLY=()\n    [[ $offers == ' -'* && $word != -* ]] ||" >bash
    print "        mapfile -t COMPREPLY < <(compgen -W \"$offers\" -- \"$word\")" >bash
    print "}\ncomplete -o default -F _pfmt pfmt" >bash

    print "#compdef pfmt\nlocal before= word offers=()" >zsh
    print "for word in \"${(@)words[2,CURRENT-1]}\"; do before+=\"$word \"; done\ncase $before in" >zsh
    print_cases(zsh, described, "offers=(%s )")
    print "esac\nif [[ $offers[1] == -* && $PREFIX != -* ]]; then _files; else _describe pfmt offers; fi" >zsh
}
