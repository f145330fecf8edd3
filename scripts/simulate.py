"""Make some of the planned calls, or find them already made."""

import numpy as np

from caldesign.models.simulations import Simulator
from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    simulator, requests = Simulator(job.problem, job.results), job.table("requests")
    simulator.stop_if_hopeless(requests)
    job.save(answers=simulator.run(requests.take(np.array(job.span))))
