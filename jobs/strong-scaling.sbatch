#!/usr/bin/env bash
# One point of a strong scaling study: the same case on this job's ranks, written to FOLDER/ranks_N.
#
#   for n in 1 2 4 8; do sbatch --ntasks=$n jobs/strong-scaling.sbatch CASE.toml FOLDER [options of psurfns]; done
#   psurfns scaling --collect FOLDER        # when the jobs have finished
#
#SBATCH --job-name=psurfns-strong
#SBATCH --ntasks=1
#SBATCH --time=0:30:00
#SBATCH --exclusive
#SBATCH --no-requeue
#SBATCH --output=psurfns-%j.log
set -euo pipefail

# Load your cluster's modules here. docs/clusters.md describes these settings.
python=${PSURFNS_PYTHON:-$SLURM_SUBMIT_DIR/.venv/bin/python}
read -ra launcher <<<"${PSURFNS_LAUNCHER:-mpirun}"

case=${1:?name a case file} folder=${2:?name a folder for the results}
shift 2

exec "${launcher[@]}" -n "$SLURM_NTASKS" "$python" -m psurfns "$case" "$@" \
    --set "output.directory=$(realpath -m -- "$folder")/ranks_$SLURM_NTASKS"
