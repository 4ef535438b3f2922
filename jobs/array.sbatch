#!/bin/bash
# A job array on single cores, one seed each, and then a merge into one file.
# Edit the next three lines, activate the environment that has rmps, and sbatch this.
#SBATCH --array=1-16
#SBATCH --time=04:00:00
JOB=${1:-job.yaml}

set -eu
name=$(basename -- "$JOB")
export RMPS_NAME=./${name%.*}
if [ "$SLURM_ARRAY_TASK_ID" = "$SLURM_ARRAY_TASK_MIN" ]; then
    # In single quotes: the merge job expands these when it runs.
    sbatch --job-name=merge --time=30 --export=ALL --kill-on-invalid-dep=yes \
        --dependency="afterok:$SLURM_ARRAY_JOB_ID" --partition="$SLURM_JOB_PARTITION" \
        ${SLURM_JOB_ACCOUNT:+"--account=$SLURM_JOB_ACCOUNT"} ${SLURM_JOB_QOS:+"--qos=$SLURM_JOB_QOS"} \
        --wrap='rmps merge "$RMPS_NAME".seed-*.h5 -o "$RMPS_NAME.h5"' ||
        echo "the merge job was refused; run rmps merge yourself when the array is done" >&2
fi
rmps run --set "sampling.seed=$SLURM_ARRAY_TASK_ID" \
    -o "$RMPS_NAME.seed-$SLURM_ARRAY_TASK_ID.h5" -- "$JOB"
