"""What the command line accepts."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter

from bayes_penfa._version import __version__
from bayes_penfa.exploratory.rotations import ROTATIONS
from bayes_penfa.tuning.options import CRITERIA

_EXAMPLES = """examples:
  bayes-penfa demo
  bayes-penfa explore survey.xlsx --write-model model.txt
  bayes-penfa fit model.txt survey.xlsx --cross-loadings --report report.html
  bayes-penfa fit model.txt survey.sav --group country --diff alasso

A model file holds lavaan syntax, such as:
  visual =~ x1 + x2 + x3
  verbal =~ x4 + x5 + x6

exit status: 0 done; 1 bad input; 2 bad usage; 3 the fit did not converge or is not admissible"""
_PENALTY_HELP = "lasso, alasso, scad, mcp, ridge or none; or by block, as loadings=lasso,paths=mcp"
_PRIORS = ("bsem", "ridge", "lasso", "alasso", "horseshoe")


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _data_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "data", metavar="DATA_FILE", help="CSV, TSV, Excel, SPSS, Stata, SAS or Parquet"
    )
    add = parser.add_argument_group("reading the data").add_argument
    add("--sheet", help="the workbook's sheet")
    add("--sep", help="the separator: one character, tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="the files' encoding, such as cp1252")
    add(
        "--missing-codes",
        type=_names,
        default=[],
        metavar="CODES",
        help="values that mean missing, as -99,999",
    )
    add(
        "--missing",
        choices=("fiml", "listwise"),
        default="fiml",
        help="use all cells (default), or complete rows",
    )
    add("--moments", action="store_true", help="the file holds a covariance or correlation matrix")
    add("--n", type=int, help="that matrix's sample size (implies --moments)")


def _output_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add(
        "--refit",
        action="store_true",
        help="refit by maximum likelihood with the selected zeros and equalities",
    )
    add(
        "--report",
        metavar="FILE.html",
        help="write a page with tables, plots and a methods paragraph",
    )
    add("--export", metavar="FILE", help="write the estimates as .csv, .json or .xlsx")
    add("--save", metavar="FILE", help="save the fit, for bayes_penfa.load")
    add("--seed", type=int, default=0, help="for draws and folds (default 0)")


def _fit_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the model").add_argument
    add("--group", metavar="COLUMN", help="the column that defines groups")
    add("--cross-loadings", action="store_true", help="add every omitted loading, as penalized")
    add("--std-lv", action="store_true", help="scale factors by a variance of 1")
    add("--orthogonal", action="store_true", help="make the factors uncorrelated")
    add("--standardize", action="store_true", help="standardize the variables")
    add = parser.add_argument_group("penalties and tuning").add_argument
    add("--shrink", default="alasso", metavar="PENALTY", help=f"{_PENALTY_HELP} (default alasso)")
    add(
        "--diff",
        default="none",
        metavar="PENALTY",
        help="the same, for group differences (default none)",
    )
    add("--eta", type=float, help="fix the eta of --shrink, which is otherwise tuned")
    add("--diff-eta", type=float, metavar="ETA", help="fix the eta of --diff")
    add("--a", type=float, help="the shape of alasso, scad or mcp")
    add("--gamma", type=float, help="UBRE's influence factor; larger is sparser (default 4)")
    add("--criterion", choices=CRITERIA, help="tune on a grid by this criterion")
    add("--heywood", choices=("hirose", "akaike"), help="keep uniquenesses positive")
    add = parser.add_argument_group("estimation").add_argument
    add("--solver", choices=("trust-region", "ecm", "penfa"), default="trust-region")
    add("--engine", choices=("numpy", "pymc"), default="numpy", help="whose derivatives to use")
    add("--information", choices=("fisher", "hessian"), default="fisher")
    add(
        "--se",
        choices=("bayes", "frequentist", "sandwich"),
        default="bayes",
        help="the kind of standard errors",
    )
    add("--max-iter", type=int, metavar="N", help="the most iterations for one fit")
    add = parser.add_argument_group("posterior draws").add_argument
    add(
        "--posterior",
        choices=("laplace", "psis", "nuts"),
        help="also draw from the fit's posterior",
    )
    add(
        "--prior",
        choices=_PRIORS,
        help="sample the full posterior under this prior, in place of a fit",
    )
    add("--diff-prior", choices=_PRIORS, help="the same, for group differences")
    add("--prior-sd", type=float, metavar="SD", help="the standard deviation of bsem (default 0.1)")
    add("--draws", type=int, default=1000, metavar="N", help="in each chain (default 1000)")
    add("--chains", type=int, default=4, metavar="N", help="(default 4)")


def build_parser() -> ArgumentParser:
    """The parser of all commands."""
    parser = ArgumentParser(
        prog="bayes-penfa",
        description="Penalized factor analysis: which loadings are zero, which items work alike\n"
        "across groups, and how sure you can be.",
        epilog=_EXAMPLES,
        formatter_class=RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    def command(name: str, purpose: str) -> ArgumentParser:
        # An abbreviation that works today would break when a later flag shares it.
        return commands.add_parser(
            name, help=purpose, description=purpose.capitalize() + ".", allow_abbrev=False
        )

    command("demo", "fit the nine tests of the example data")
    explore = command(
        "explore", "find the factors in a data file, then a sparse solution with intervals"
    )
    _data_options(explore)
    add = explore.add_argument_group("exploration").add_argument
    add(
        "--variables",
        type=_names,
        metavar="NAMES",
        help="the items, as q1,q2,q3 (default: all numeric columns)",
    )
    add(
        "--exclude",
        type=_names,
        default=[],
        metavar="NAMES",
        help="columns that are not items, as age,gender",
    )
    add("--factors", metavar="N", help="a number, or a range to choose from by BIC, as 1-5")
    add("--rotation", choices=[name for name in ROTATIONS if name != "target"], default="oblimin")
    add(
        "--heywood",
        choices=("hirose", "akaike", "none"),
        default="hirose",
        help="what keeps uniquenesses positive",
    )
    add("--write-model", metavar="FILE", help="write the sparse model's syntax, to edit and fit")
    _output_options(explore)
    fit = command("fit", "fit a model file to a data file")
    fit.add_argument("model", metavar="MODEL_FILE", help="a text file of lavaan syntax")
    _data_options(fit)
    _fit_options(fit)
    _output_options(fit)
    return parser
