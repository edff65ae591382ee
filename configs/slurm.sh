#!/bin/bash
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --time=02:00:00

source ~/rwf-env/bin/activate
address="tcp://$(hostname):8786"
ready="scheduler-$SLURM_JOB_ID.json"

dask scheduler --host "$(hostname)" --port 8786 --no-dashboard --scheduler-file "$ready" &
until [ -s "$ready" ]; do sleep 1; done
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    dask worker "$address" --nworkers 1 --nthreads "$SLURM_CPUS_PER_TASK" --no-dashboard &

rwf run table.csv --draws 100000 --seed 1 --scheduler "$address" --out table.zarr --resume
