#!/usr/bin/env bash
# One run. It stops with a checkpoint before the time limit; submit it again with --restart to go on.
#
#   sbatch --ntasks=64 --time=8:00:00 jobs/single.sbatch CASE.toml [options of psurfns]
#
#SBATCH --job-name=psurfns
#SBATCH --ntasks=4
#SBATCH --time=1:00:00
#SBATCH --no-requeue
#SBATCH --output=psurfns-%j.log
set -euo pipefail

# Load your cluster's modules here. docs/clusters.md describes these settings.
python=${PSURFNS_PYTHON:-$SLURM_SUBMIT_DIR/.venv/bin/python}
read -ra launcher <<<"${PSURFNS_LAUNCHER:-mpirun}"
margin=${PSURFNS_MARGIN:-30}

case=${1:?name a case file}
shift

# The job's remaining [[days-]hours:]minutes:seconds, less the margin, become the run's wall time.
limit=()
if [[ $(squeue -h -j "$SLURM_JOB_ID" -o %L) =~ ^((([0-9]+)-)?([0-9]+):)?([0-9]+):([0-9]+)$ ]]; then
    read -r days hours minutes seconds <<<"0${BASH_REMATCH[3]} 0${BASH_REMATCH[4]} ${BASH_REMATCH[*]:5}"
    left=$((((10#$days * 24 + 10#$hours) * 60 + 10#$minutes) * 60 + 10#$seconds - margin))
    limit=(--set "output.wall_time=$((left > 1 ? left : 1))")
fi

exec "${launcher[@]}" -n "$SLURM_NTASKS" "$python" -m psurfns "$case" ${limit[@]+"${limit[@]}"} "$@"
