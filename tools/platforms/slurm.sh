#!/usr/bin/env bash
# Runs test_slurm.py against a one-node SLURM. Its namespaces hold nothing but loopback, and end with it.
. "$(dirname "$0")/common.sh"
if [ -z "${INSIDE:-}" ]; then
    need slurmctld slurmd slurm-client munge iproute2
    INSIDE=1 exec unshare --net --uts --mount --pid --fork --kill-child --mount-proc "$0"
fi

ip link set lo up
ip address add 127.0.0.2/8 dev lo  # name look-ups fail on a machine with only 127.0.0.1
hostname localhost
mount -t tmpfs tmpfs /run
mkdir -p /run/munge /run/slurm/{state,spool}
head -c 1024 /dev/urandom > /run/munge/key
chmod 600 /run/munge/key
munged --force --key-file /run/munge/key --log-file /run/munge/log --seed-file /run/munge/seed

# The node claims the size that the examples ask for, and so runs one job at a time.
export SLURM_CONF=/run/slurm/slurm.conf
cat > $SLURM_CONF <<END
ClusterName=eaad
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
StateSaveLocation=/run/slurm/state
SlurmdSpoolDir=/run/slurm/spool
SlurmctldLogFile=/run/slurm/controller.log
SlurmdLogFile=/run/slurm/node.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=32000
PartitionName=all Nodes=localhost Default=YES State=UP
END
slurmctld
slurmd
export DASK_JOBQUEUE__SLURM__DEATH_TIMEOUT=900  # eight workers start slowly on few cores
PATH=$(dirname "$PYTHON"):$PATH "$PYTHON" -m pytest --quiet "$(dirname "$0")/test_slurm.py"
