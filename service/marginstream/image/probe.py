"""The health check, since the image has no curl. It fetches each address, and fails unless all answer 200."""

import sys
import urllib.error
import urllib.request

TIMEOUT_S = 10


def answers(address: str) -> bool:
    # A proxy that is set for parameter downloads cannot reach these addresses.
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(address, timeout=TIMEOUT_S):
            problem = None
    except urllib.error.HTTPError as error:
        problem = f"{error.code} {error.read(1000).decode(errors='replace').strip()}"
    except OSError as error:
        problem = str(error)
    print(f"{address}: {problem or 'ok'}")
    return problem is None


if __name__ == "__main__":
    outcomes = [answers(address) for address in sys.argv[1:]]
    sys.exit(0 if outcomes and all(outcomes) else 1)
