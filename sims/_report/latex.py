"""Tables for a paper. They need the booktabs package."""

from collections.abc import Iterable

from sims._report.tables import Table

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",  # after a line break, these two would be read as its arguments
        "*": "{*}",
        "–": "--",
        "ₜ": "$_t$",
        "ₛ": "$_s$",
        "β": r"$\beta$",
        "λ": r"$\lambda$",
        "\n": " ",
        "\r": " ",
    }
)


def to_latex(title: str, table: Table) -> str:
    def line(values: Iterable[object]) -> str:
        return " & ".join(str(value).translate(_ESCAPES) for value in values) + r" \\"

    return "\n".join(
        [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{f'{title}. {table.caption}.'.translate(_ESCAPES)}}}",
            rf"\begin{{tabular}}{{{'r' * table.cells.shape[1]}}}",
            r"\toprule",
            line(table.cells.columns),
            r"\midrule",
            *map(line, table.cells.itertuples(index=False)),
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table}",
            "",
        ]
    )
