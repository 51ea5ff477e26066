"""`python -m stream.warmup` compiles the kernels ahead of the first start."""

import asyncio

from stream.runtime.warmup import compile_defaults

if __name__ == "__main__":
    asyncio.run(compile_defaults())
