"""One Oakland-sized site from DataFrame to roster, once compiled."""

from functools import partial

from measure import best_time, duration, print_table

import roster_impute

TRAITS = ["race", "adults", "children"]


def seconds(addresses, **options):
    return best_time(lambda: roster_impute.impute(addresses, TRAITS, **options).roster)[0]


def main():
    oakland = roster_impute.generate("oakland")
    by_block = roster_impute.generate("oakland", design="block").addresses
    on_oakland = partial(seconds, oakland.addresses)
    times = {
        "Default": on_oakland(),
        "With persons": on_oakland(persons=oakland.persons),
        "Block terms `race*adults + children`": on_oakland(block_terms="race*adults + children"),
        "Block sample": seconds(by_block, design="block"),
    }
    rows = [[name, duration(time)] for name, time in times.items()]
    print_table([f"DataFrame to roster, {len(oakland.addresses):,} addresses", "Time"], rows)


if __name__ == "__main__":
    main()
