import asyncio
import sys

import flockopt


async def main(id, broker, *readings):
    async with flockopt.join("average.toml", id=id, broker=broker) as peer:
        for reading in readings:
            cost = flockopt.SquaredL2(center=[float(reading)])
            solution = await peer.solve(flockopt.Agent(cost), deadline_s=60)
            print(solution.x.round(4), solution.converged, solution.missing)


asyncio.run(main(*sys.argv[1:]))
