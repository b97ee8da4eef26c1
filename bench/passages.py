"""What `v_escape` and `v_slack` add to the standard grid's CPU time, the store included."""

import time

import sweep
from standard import scenario

ROUNDS = 7


def main():
    every = scenario(lyapunov=False)
    others = [output.name for output in sweep.Scenario.load(every).outputs if not output.may_be_never]
    seconds = {"with": [], "without": []}
    for _ in range(ROUNDS):
        for name, document in zip(seconds, (every, every | {"outputs": others}), strict=True):
            start = time.process_time()
            sweep.run(document, threads=1)
            seconds[name].append(time.process_time() - start)
    print({name: round(min(times), 3) for name, times in seconds.items()})
    print(f"ratio {min(seconds['with']) / min(seconds['without']):.3f}")


if __name__ == "__main__":
    main()
