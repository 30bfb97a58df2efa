# shellcheck shell=bash
# Bash completion for tierd and tierctl. Commands and options are read from their --help.

_tierd_offer() {
    local word
    while IFS= read -r word; do
        if [[ -n $word && $word == "$1"* ]]; then COMPREPLY+=("$word"); fi
    done
}

_tierd_offer_files() {
    compopt -o filenames 2>/dev/null
    _tierd_offer "$1" < <(compgen -f -- "$1")
}

_tierd_commands() { "$1" --help 2>/dev/null | sed -n 's/^  \([a-z][a-z-]*\) .*/\1/p'; }

_tierd_options() { "$@" --help 2>/dev/null | grep -o -- '--[a-z][a-z-]*' | sort -u; }

_tierd() {
    local program=${1/#\~/$HOME} current=$2
    COMPREPLY=()
    if [ "$COMP_CWORD" = 1 ]; then
        _tierd_offer "$current" < <(_tierd_commands "$program")
    elif [[ $current == -* ]]; then
        _tierd_offer "$current" < <(_tierd_options "$program" "${COMP_WORDS[1]}")
    else
        _tierd_offer_files "$current"
    fi
}

# Offers what can stand for a word of a usage line. The rest is how to run tierctl.
_tierctl_offer_argument() {
    local kind=$1 current=$2 folder=
    shift 2
    case $kind in
    *TIER* | *DISK*)
        _tierd_offer "$current" < <(timeout 2 "$@" status 2>/dev/null |
            awk '$2 ~ /^(online|offline|draining)$/ { print $1 }')
        ;;
    *PATH*)
        [[ $current != */* ]] || folder=${current%/*}
        compopt -o filenames 2>/dev/null
        _tierd_offer "$current" < <(timeout 2 "$@" ls -- "$folder" 2>/dev/null |
            sed -En 's/^(- +- +- +|.{18,} [0-9-]{10} [0-9:]{8}  )//p')
        [[ ${COMPREPLY[0]:-} != */ ]] || compopt -o nospace 2>/dev/null
        ;;
    *LOCAL* | *FILE*) _tierd_offer_files "$current" ;;
    esac
}

_tierctl() {
    local run=("${1/#\~/$HOME}") current=$2 words given=() usage kind i
    COMPREPLY=()
    # COMP_WORDS breaks a URL at its colons. Without -r, read also undoes backslashes.
    # shellcheck disable=SC2162
    read -a words <<<"${COMP_LINE:0:COMP_POINT}_"
    current=${words[-1]%_}
    for ((i = 1; i < ${#words[@]} - 1; i++)); do
        case ${words[i]} in
        --url | --token-file | --cacert) run+=("${words[@]:i++:2}") ;;
        --url=* | --token-file=* | --cacert=*) run+=("${words[i]}") ;;
        --for | --jobs | -j) i=$((i + 1)) ;;
        -?*) ;;
        *) given+=("${words[i]}") ;;
        esac
    done

    if [[ $3 == --token-file || $3 == --cacert ]]; then
        _tierd_offer_files "$current"
    elif [[ $3 == --url || $3 == --for || $3 == --jobs || $3 == -j ]]; then
        return
    elif [[ $current == -* ]]; then
        _tierd_offer "$current" < <(_tierd_options "${run[0]}" "${given[@]:0:1}")
    elif [ ${#given[@]} = 0 ]; then
        _tierd_offer "$current" < <(_tierd_commands "${run[0]}")
    else
        # Usage: tierctl COMMAND [OPTION]... FIRST SECOND
        read -ra usage < <("${run[0]}" "${given[0]}" --help 2>/dev/null)
        kind=${usage[${#given[@]} + 3]:-}
        [[ -n $kind || ${usage[4]:-} != *... ]] || kind=${usage[4]}
        _tierctl_offer_argument "$kind" "$current" "${run[@]}"
    fi
}

complete -F _tierd tierd
complete -F _tierctl tierctl
