"""Scripts for shell completion. They list every word, so that pressing Tab need not start Python."""

import inspect
import shlex
from enum import EnumType
from typing import Any, get_args, get_type_hints

_BASH = """\
_orchestra() {{
    local words= current=${{COMP_WORDS[COMP_CWORD]}}
    if [ "$COMP_CWORD" = 1 ]; then
        words={commands}
    else
        case "${{COMP_WORDS[1]}} ${{COMP_WORDS[COMP_CWORD-1]}} $current" in
{cases}
        esac
    fi
    COMPREPLY=($(compgen -W "$words" -- "$current"))
}}
complete -o default -F _orchestra orchestra"""
_ZSH = "(( $+functions[compdef] )) || { autoload -U compinit && compinit; }\n" + (
    "autoload -U bashcompinit && bashcompinit\n"
)


def _flags(command: Any) -> dict[str, list[str]]:
    """Each with the values that it may take, if they are known. An argument's are under the empty name."""
    from orchestra.optimizers.registry import methods

    found: dict[str, list[str]] = {"--help": []}
    kinds = get_type_hints(inspect.unwrap(command.callback))
    for parameter in command.params:
        flag = next((name for name in parameter.opts if name.startswith("--")), "")
        is_method = parameter.name == "optimizer" or command.name == "optimizers"
        forms: list[Any] = [kinds[parameter.name], *get_args(kinds[parameter.name])]
        enums: list[Any] = [form for form in forms if isinstance(form, EnumType)]
        choices = [str(each) for enum in enums for each in enum]
        found[flag] = sorted(methods()) if is_method else choices
    return found


def _quoted(words: Any) -> str:
    return shlex.quote(" ".join(filter(None, words)))


def _bash(commands: dict[str, Any]) -> str:
    cases = []
    for name, command in commands.items():
        flags = _flags(command)
        cases.append((f'"{name} "*" -"*', _quoted(flags)))
        cases += [(f'"{name} {flag or name} "*', _quoted(values)) for flag, values in flags.items() if values]
    lines = "\n".join(f"            {pattern}) words={words} ;;" for pattern, words in cases)
    return _BASH.format(commands=_quoted([*commands, "--help", "--version"]), cases=lines)


def _fish(commands: dict[str, Any]) -> str:
    lines = []
    for name, command in commands.items():
        lines.append(f"-n __fish_use_subcommand -f -a {name} -d {shlex.quote(command.help)}")
        for flag, values in _flags(command).items():
            words = f" -l {flag[2:]}" * bool(flag) + f" -x -a {_quoted(values)}" * bool(values)
            lines += [f"-n '__fish_seen_subcommand_from {name}'{words}"] * bool(words)
    return "\n".join(f"complete -c orchestra {line}" for line in lines)


def script_for(shell: str, group: Any) -> str:
    return _fish(group.commands) if shell == "fish" else _ZSH * (shell == "zsh") + _bash(group.commands)
