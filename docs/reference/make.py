"""Write python.md and commands.md from the code: `python docs/reference/make.py`."""

import ast
import dataclasses
import doctest
import inspect
import itertools
import re
import sys
import textwrap
from functools import cache, cached_property
from pathlib import Path
from typing import get_args

import click

import vrr_tn
from vrr_tn.cli.commands import commands

HERE = Path(__file__).parent
NOTICE = "<!-- Made from the code by docs/reference/make.py. Edit the code, and run that. -->"
WIDTH = 100

TASKS = {
    "Solve and simulate": "solve cost simulate timescales",
    "Read results": "Result load compare plot half_lives spoiled_modes",
    "Write a closure": "Diagram Closure draw shipped_closures copy_closure generate_closure",
    "Check a closure": "check_closure formula exact_moments",
    "Write a model": "Equations ExplicitModel SphereModel Cluster Model Evolution check_model",
    "Write a symmetry": "Symmetry Sphere Ring Species",
    "Catch errors": "InputError",
}
#: The Python call that does what a command does, where it has another name.
CALLS = {
    "diagram list": "shipped_closures",
    "diagram check": "check_closure",
    "diagram generate": "generate_closure",
    "diagram formula": "formula",
    "diagram draw": "draw",
    "diagram copy": "copy_closure",
    "moments": "exact_moments",
    "check-model": "check_model",
    "half-lives": "half_lives",
}

PYTHON = """# Python reference

This page lists every public name, grouped by task. The same text is in `help(vrr_tn.solve)` and
so on. The examples need `import numpy as np` and `import vrr_tn`. The [glossary](../glossary.md)
defines the terms, and [Commands](commands.md) lists the commands."""

COMMANDS = """# Command reference

This page lists every command, with the [Python call](python.md) that does the same. Each command
also takes `--help`. Results go to standard output, and messages to standard error.

| exit status | meaning |
|---|---|
| 0 | done |
| 2 | bad input, or a run that cannot fit in memory |
| 3 | the run diverged, or did not converge |
| 130 | interrupted |"""


def escaped(text):
    """Prose that Markdown shows as it was typed. Code stays as it is."""
    parts = re.split(r"(`[^`]*`|^ {4}.*)", text, flags=re.M)
    markup = r"[*~$\\]|<(?=[a-zA-Z/])|(?<!\w)_"
    parts[::2] = [re.sub(markup, r"\\\g<0>", part) for part in parts[::2]]
    return "".join(parts)


def fence(language, text):
    why = "test_docstrings.py runs it" if language == "pycon" else "a signature"
    return f'<!-- test: skip="{why}" -->\n```{language}\n{text}\n```'


def table(header, rows):
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in [header, *rows]]
    first, *rest = (f"| {line} |" for line in lines)
    return "\n".join([first, "|---" * len(header) + "|", *rest])


def link(name, page=""):
    return f"[`{name}`]({page}#{name.lower().replace('.', '').replace(' ', '-')})"


def first_sentence(text):
    return escaped(re.split(r"(?<=\.) (?=[A-Z`])", " ".join(text.split("\n\n")[0].split()))[0])


def docstring(text):
    """A numpydoc docstring, as blocks of Markdown."""
    summary, *sections = re.split(r"^([A-Z][\w ]+)\n-{3,}\n", inspect.cleandoc(text), flags=re.M)
    yield from with_examples(summary)
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**"
        if title in ("Parameters", "Attributes", "Returns", "Raises"):
            yield "\n".join(map(entry, re.split(r"\n+(?=\S)", body.strip())))
        else:
            yield from with_examples(body)


def with_examples(text):
    for paragraph in filter(None, re.split(r"\n{2,}", text.strip("\n"))):
        prose, prompt, example = paragraph.partition(">>> ")
        if prose.strip():
            yield escaped(prose.rstrip())
        if prompt:
            yield fence("pycon", (prompt + example).replace(doctest.BLANKLINE_MARKER, ""))


def entry(text):
    head, _, meaning = text.partition("\n")
    name, _, kind = head.partition(" : ")
    head = ", ".join(f"`{one}`" for one in name.split(", ")) + f" ({escaped(kind)})" * bool(kind)
    meaning = textwrap.indent(escaped(textwrap.dedent(meaning)), "  ").strip()
    return f"- {head}: {meaning}" if meaning else f"- {head}"


@cache
def source(thing):
    return ast.parse(textwrap.dedent(inspect.getsource(thing)))


@cache
def definition(module, name):
    """Where one of the package's own names is defined, following imports: a module and a node."""
    tree = source(sys.modules[module])
    for node in tree.body:
        match node:
            case (
                ast.ClassDef(name=defined)
                | ast.Assign(targets=[ast.Name(id=defined)])
                | ast.AnnAssign(target=ast.Name(id=defined))
            ) if defined == name:
                return module, node
    for node in ast.walk(tree):
        ours = isinstance(node, ast.ImportFrom) and node.module.startswith("vrr_tn")
        if ours and name in [alias.name for alias in node.names]:
            __import__(node.module)
            return definition(node.module, name)
    return None


def typed(node, module, types):
    """A type as the source spells it, which no library's version changes. Ours join `types`."""
    text = ast.unparse(node)
    text = text if "Literal[" in text else text.replace("'", "")
    for name in re.findall(r"(?<![\w.'])[A-Z]\w*", text):
        if name not in vrr_tn.__all__ and name not in types and (found := definition(module, name)):
            home, defined = found
            types[name] = ""  # a type may contain itself
            if isinstance(defined, ast.ClassDef):
                cls = getattr(sys.modules[home], name)
                types[name] = "A dict. " * issubclass(cls, dict)
                types[name] += first_sentence(inspect.getdoc(cls))
            else:
                types[name] = f"`{typed(defined.value, home, types)}`"
    return text


def annotations(thing, types):
    """By name, for the parameters and the return of a function, or the fields of a class."""
    node = source(thing).body[0]
    spelled = {}
    if isinstance(node, ast.ClassDef):
        for base in filter(dataclasses.is_dataclass, thing.__bases__):
            spelled |= annotations(base, types)
        found = {n.target.id: n.annotation for n in node.body if isinstance(n, ast.AnnAssign)}
    else:
        found = {n.arg: n.annotation for n in ast.walk(node.args) if isinstance(n, ast.arg)}
        found["return"] = node.returns
    for name, annotation in found.items():
        if annotation and ast.unparse(annotation).startswith("Unpack["):
            spelled |= annotations(get_args(thing.__annotations__[name])[0], types)
        elif annotation:
            spelled[name] = typed(annotation, thing.__module__, types)
    return spelled


def signature(name, thing, types):
    if isinstance(thing, property | cached_property):
        getter = thing.fget if isinstance(thing, property) else thing.func
        return f"{name}: {annotations(getter, types)['return']}"
    is_class = inspect.isclass(thing)
    function = thing.__init__ if is_class else thing
    if not inspect.isfunction(getattr(function, "__func__", function)):
        return f"class {name}"
    written = inspect.unwrap(function)
    is_generated = written.__code__.co_filename.startswith("<")  # as by a dataclass
    kinds, listed, starred = annotations(thing if is_generated else written, types), [], False
    for p in inspect.signature(function).parameters.values():
        listed += ["*"] * (p.kind is p.KEYWORD_ONLY and not starred)
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        starred |= p.kind in (p.KEYWORD_ONLY, p.VAR_POSITIONAL)
        default = "" if p.default is p.empty else f" = {p.default!r}".replace("<factory>", "...")
        listed += [] if p.name == "self" else [f"{stars}{p.name}: {kinds[p.name]}{default}"]
    end = ")" if is_class else f") -> {kinds['return']}"
    if len(line := f"{name}({', '.join(listed)}{end}") <= WIDTH:
        return line
    return "\n".join([f"{name}(", *(f"    {parameter}," for parameter in listed), end])


def members(cls):
    """Its public methods and properties, but for those that a public base class describes."""
    found = {}
    for base in itertools.takewhile(lambda b: b is cls or not is_public(b), cls.__mro__):
        for name in vars(base) if base.__module__.startswith("vrr_tn") else ():
            member = getattr(cls, name)
            shown = inspect.isroutine(member) or isinstance(member, property | cached_property)
            if shown and member.__doc__ and not name.startswith("_"):
                found.setdefault(name, member)
    return found


def is_public(cls):
    return cls.__name__ in vrr_tn.__all__


def public_name(name, types):
    thing = getattr(vrr_tn, name)
    yield from (f"### {name}", fence("text", signature(f"vrr_tn.{name}", thing, types)))
    yield from docstring(thing.__doc__)
    if not inspect.isclass(thing):
        return
    own = {f"{name}.{member}": found for member, found in members(thing).items()}
    for base in filter(is_public, thing.__bases__):
        yield f"It also has all the members of {link(base.__name__)}."
    if own:
        yield table(
            ["member", "what it gives"],
            [(link(n), first_sentence(m.__doc__)) for n, m in own.items()],
        )
    for title, member in own.items():
        yield from (f"#### {title}", fence("text", signature(title, member, types)))
        yield from docstring(member.__doc__)


def python_page():
    tasks, types = {task: names.split() for task, names in TASKS.items()}, {}
    if odd := set(vrr_tn.__all__) ^ {"__version__", *itertools.chain(*tasks.values())}:
        raise SystemExit(f"TASKS in {__file__} and vrr_tn.__all__ differ in {sorted(odd)}.")
    index = [
        (f"**{task}**" * (name == names[0]), link(name), first_sentence(summary))
        for task, names in tasks.items()
        for name in names
        for summary in [getattr(vrr_tn, name).__doc__]
    ]
    yield from (PYTHON, table(["task", "name", "what it is"], index))
    yield "`vrr_tn.__version__` is the version, as text."
    for task, names in tasks.items():
        yield f"## {task}"
        for name in names:
            yield from public_name(name, types)
    yield "## Types"
    yield "The signatures use these short names. You never need to import them."
    yield table(["name", "meaning"], [(f"`{name}`", types[name]) for name in sorted(types)])


def leaves(group, path=()):
    for name, command in group.commands.items():
        if isinstance(command, click.Group):
            yield from leaves(command, (*path, name))
        else:
            yield " ".join((*path, name)), command


def option_row(option, keywords):
    meaning, _, stated = (option.help or "").partition("[default: ")
    default = option.to_info_dict()["default"]
    default = "" if option.is_flag or default in (None, ()) else f"`{default}`"
    default = "required" if option.required else escaped(stated.removesuffix("]")) or default
    value = option.metavar or option.type.name.upper()
    if isinstance(option.type, click.Choice):
        meaning = f"{meaning.strip()} One of: {', '.join(option.type.choices)}."
    flags = ", ".join(f"`{flag}{'' if option.is_flag else ' ' + value}`" for flag in option.opts)
    keyword = next((f"`{k}`" for k in (option.name, f"{option.name}s") if k in keywords), "")
    cells = flags, escaped(meaning.strip()), default, keyword
    return [cell if "`" in cell else re.sub(r"--[a-z]+", r"`\g<0>`", cell) for cell in cells]


def commands_page():
    found = {f"vrr-tn {n}": (command, CALLS.get(n, n)) for n, command in leaves(commands)}
    index = [
        (link(name), first_sentence(command.help), link(call, "python.md"))
        for name, (command, call) in found.items()
    ]
    yield from (COMMANDS, table(["command", "what it does", "in Python"], index))
    for name, (command, call) in found.items():
        usage = " ".join([name, *command.collect_usage_pieces(click.Context(command))])
        yield from (f"## {name}", fence("text", usage), escaped(inspect.cleandoc(command.help)))
        yield f"In Python, call {link(call, 'python.md').replace('`', '`vrr_tn.', 1)}."
        keywords = inspect.signature(getattr(vrr_tn, call)).parameters
        if options := [p for p in command.params if isinstance(p, click.Option)]:
            rows = [option_row(option, keywords) for option in options]
            yield table(["option", "meaning", "default", "Python keyword"], rows)


def pages():
    made = {"python.md": python_page(), "commands.md": commands_page()}
    return {HERE / name: "\n\n".join([NOTICE, *blocks]) + "\n" for name, blocks in made.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8", newline="\n")
