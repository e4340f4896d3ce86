"""The command that says where a campaign's bench time goes, and what would save some."""

from dataclasses import asdict
from typing import Annotated

import typer

from .measure import CampaignPath
from .output import AsJson, print_json, print_table
from .summary import print_time_spent


def timing(
    campaign: CampaignPath,
    dies: Annotated[int, typer.Option(metavar="N", help="On how many dies each setting is tried.")] = 2,
    as_json: AsJson = False,
) -> None:
    """Rehearse a campaign, and find the settings that would save the most bench time.

    Example: labauto timing campaign.toml
    """
    from labauto.campaign.savings import find_savings

    from .progress import ProgressBar

    with ProgressBar() as bar:
        summary, savings = find_savings(campaign, dies, bar.show)
    if as_json:
        found = [asdict(saving) for saving in savings]
        print_json({"bench_time": summary.bench_time, "time_spent": summary.time_spent, "savings": found})
        return
    print(f"The campaign takes {summary.bench_time:.0f} s on the simulated bench.\n")
    print_time_spent(summary)
    if not savings:
        print("\nNo setting that labauto can try would save time.")
        return
    print()
    rows = [[saving.setting, f"{saving.seconds:.1f} s", saving.price] for saving in savings]
    print_table(["setting", "saves", "its price"], rows)
    print("\nEach setting was tried alone. Together they save less than their sum.")
