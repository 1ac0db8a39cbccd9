#!/bin/sh
# The scheduler and the coordinator as a small job, which submits the workers' jobs.
# With the environment of aaa-batch active: sbatch deploy/slurm/fit.sbatch deploy/slurm/fit.py [OPTION...]
#SBATCH --job-name=aaa-fit
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=08:00:00
#SBATCH --output=aaa-fit-%j.log
#SBATCH --open-mode=append
# A pre-empted run resumes, a second one waits for the first, and time is left to cancel the workers.
#SBATCH --requeue
#SBATCH --dependency=singleton
#SBATCH --signal=B:TERM@60

# Slurm runs a copy of this file, which therefore cannot find fit.py by itself.
exec python "$@"
