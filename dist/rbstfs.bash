# shellcheck shell=bash
# Completion for rbstfs. Verbs and options come from its help, so they cannot fall out of step.

_rbstfs_offer() {
    mapfile -t COMPREPLY < <(compgen "$@")
}

_rbstfs_paths() {
    compopt -o filenames 2>/dev/null
    _rbstfs_offer "$1" -- "$2"
}

_rbstfs_mount_options() {
    local before='' word=$1
    [[ $word == *,* ]] && before=${word%,*},
    compopt -o nospace 2>/dev/null
    _rbstfs_offer -P "$before" -W 'ro allow_other allow_root cache= idle= noxattr noexec nosuid
        nodev suid dev sync dirsync uid= gid= ino32 noindex notrash noatime nosymfollow' -- "${word##*,}"
}

_rbstfs() {
    local program=${1/#\~\//$HOME/} word=$2 previous=$3 verb=${COMP_WORDS[1]} help value
    COMPREPLY=()
    if ((COMP_CWORD == 1)) || [[ $verb == help ]]; then
        help=$("$program" --help 2>/dev/null | sed -n '/^Verbs.*:/,/^$/s/^  \([a-z-]*\) .*/\1/p')
        _rbstfs_offer -W "$help --help --version" -- "$word"
        return
    fi

    # Bash splits --option=value at the sign.
    [[ $previous == = ]] && previous=${COMP_WORDS[COMP_CWORD - 2]}
    # One line for each option: its name, and what the help calls its value.
    help=$("$program" help "$verb" 2>/dev/null |
        sed -En '/^Options:/,/^$/s/^  (-., )?(--[a-z-]+( [A-Z]+)?).*/\2/p')
    [[ $previous == -o ]] && previous=--options
    value=$(awk -v name="$previous" '$1 == name { print $2 }' <<<"$help")

    if [[ $previous == --options ]]; then
        _rbstfs_mount_options "$word"
    elif [[ $previous == --times ]]; then
        _rbstfs_offer -W 'none explicit files' -- "$word"
    elif [[ $previous == --traces ]]; then
        _rbstfs_offer -W 'drop keep' -- "$word"
    elif [[ $previous == --sparse ]]; then
        _rbstfs_offer -W 'auto always never' -- "$word"
    elif [[ $previous == --disk ]]; then
        _rbstfs_offer -W 'ssd hdd network' -- "$word"
    elif [[ $previous == --format ]]; then
        _rbstfs_offer -W '1 2' -- "$word"
    elif [[ $value == COMMAND ]]; then
        _rbstfs_offer -c -- "$word"
    elif [[ $value && $value != FILE && $value != OTHER ]]; then
        return
    elif [[ ! $value && $word == -* ]]; then
        _rbstfs_offer -W "$(cut -d ' ' -f 1 <<<"$help")" -- "$word"
    elif [[ $verb == key ]] && ((COMP_CWORD == 2)); then
        _rbstfs_offer -W 'add list remove rename' -- "$word"
    elif [[ $verb == unmount ]]; then
        _rbstfs_paths -d "$word"
    else
        _rbstfs_paths -f "$word"
    fi
}

complete -F _rbstfs rbstfs
