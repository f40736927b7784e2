#!/bin/bash
# Runs a sweep. It checkpoints before the time limit, and requeues itself until it is done.
#
#   sbatch slurm/sweep.sbatch INPUT.toml OUT.h5 [options of dnls run]      # with srun
#   DNLS_LAUNCHER=mpirun sbatch slurm/sweep.sbatch INPUT.toml OUT.h5       # with mpirun
#
#SBATCH --job-name=dnls-sweep
#SBATCH --ntasks=2
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
#
# Edit these: your account, your partition, and the modules that you installed with.
##SBATCH --account=ACCOUNT
##SBATCH --partition=PARTITION
# module load python openmpi hdf5 fftw
# source "$HOME/dnls_mpi/.venv/bin/activate"

input=${1:?name the input file} output=${2:?name the output file}
options=("${@:3}")

launcher=(mpirun -n "$SLURM_NTASKS")
if [[ ${DNLS_LAUNCHER:-srun} == srun ]]; then
    launcher=(srun --wait=30) # A lost rank then ends the step.
    if scontrol show config | grep -Eq '^MpiDefault *= *(none|\(null\))'; then
        export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmix}
    fi
fi
left=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%L)
if [[ $left =~ ^[0-9:-]+$ ]]; then options=(--wall-time "$left" "${options[@]}"); fi

# The signal reaches this shell alone. Pass it on, and wait again, since it interrupts `wait`.
trap 'interrupted=1; kill -USR1 "$child"' USR1
"${launcher[@]}" dnls run --output="$output" "${options[@]}" -- "$input" &
child=$! interrupted=1
while ((interrupted)); do
    interrupted=0
    wait "$child"
    status=$?
done

# 75 is an orderly stop, and above 128 a rank was killed. The same command continues either.
if ((status == 75 || status > 128)); then
    if ((${SLURM_RESTART_COUNT:-0} < ${DNLS_MAX_REQUEUES:-20})); then
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "Not finished after ${SLURM_RESTART_COUNT:-0} requeues; submit it again to continue."
    fi
fi
exit "$status"
