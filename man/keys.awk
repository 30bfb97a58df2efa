# Copies a manual page, and replaces its line "@KEYS@" with the file `keys`, from "tierd config".

function escaped(text) {
    gsub(/\\/, "&e", text)
    gsub(/-/, "\\\\&", text)
    gsub(/\^/, "\\(ha", text)
    return "\\&" text
}

# A key's comment comes before it. A comment with no key after it describes the section.
function print_keys(    line, help, at) {
    while ((getline line < keys) > 0) {
        if (line ~ /^## /) {
            printf "%s.SH %s\nA key is shown with its default, if it has one.\n", help,
                toupper(substr(line, 4))
            help = ""
        } else if (line ~ /^\[/) {
            printf "%s.SS %s\n", help, line
            help = ""
        } else if (line ~ /^# /) {
            help = help escaped(substr(line, 3)) "\n"
        } else if (line ~ /^#/) {
            at = index(line, " =")
            printf ".TP\n\\fB%s\\fR", substr(line, 2, at - 2)
            if (length(line) > at + 1)
                printf " = %s", escaped(substr(line, at + 3))
            printf "\n%s", help
            help = ""
        }
    }
    printf "%s", help
}

$0 == "@KEYS@" { print_keys(); next }
{ print }
