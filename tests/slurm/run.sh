#!/usr/bin/env bash
# Run the templates of jobs/ under a single-node SLURM of our own. Arguments go to pytest.
#
# It installs Debian's SLURM, munge and PMIx if they are missing. Its daemons listen on loopback only, keep their
# configuration and state in a temporary folder, and end with this script. It needs root.
set -euo pipefail
cd -P "$(dirname "${BASH_SOURCE[0]}")/../.."
PATH=$PATH:/usr/sbin

fail() { printf 'test-slurm: %s\n' "$*" >&2; exit 1; }
((EUID == 0)) || fail "SLURM's daemons need root; run this as root, best in a container"

# srun --mpi=pmix loads libpmix.so, a name that only Debian's development package has.
lacks_pmix() { hash apt-get 2>/dev/null && ! compgen -G '/usr/lib/*/libpmix.so' >/dev/null; }

if ! hash slurmctld slurmd sbatch munged 2>/dev/null || lacks_pmix; then
    hash apt-get 2>/dev/null || fail "install SLURM, munge and PMIx first"
    apt=(env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=300)
    "${apt[@]}" update || true
    "${apt[@]}" install -y --no-install-recommends slurmctld slurmd slurm-client munge libpmix-dev
fi

home=$(mktemp -d /tmp/psurfns-slurm.XXXXXX)
chmod 755 "$home" # munge wants its socket within everyone's reach
mkdir -m 700 "$home/private"
mkdir "$home/state" "$home/spool"
unset "${!SLURM_@}" "${!SBATCH_@}" "${!SQUEUE_@}" "${!SCANCEL_@}" "${!PSURFNS_@}"
export SLURM_CONF=$home/slurm.conf PSURFNS_TEST_SLURM=$home
daemons=()

await() {
    for _ in {1..300}; do
        "$@" && return
        sleep 0.2
    done
    return 1
}
no_jobs() { [[ -z $(squeue -h) ]]; }
node_is_up() { [[ $(sinfo -h -p normal -o %T 2>/dev/null) == idle ]]; }

stop() {
    local status=$?
    if ((${#daemons[@]} == 3)) && scancel --user=root; then await no_jobs || true; fi
    ((${#daemons[@]} == 0)) || kill "${daemons[@]}" 2>/dev/null || true
    wait
    if ((status == 0)); then rm -rf "$home"; else echo "test-slurm: the logs are in $home" >&2; fi
}
trap stop EXIT
trap 'exit 130' INT TERM

read -r controller_port node_port < <(.venv/bin/python -c '
import socket
print(*(server.getsockname()[1] for server in [socket.create_server(("127.0.0.1", 0)) for _ in "ab"]))')

# NoInAddrAny binds to the address of the machine's name, so the daemons get the name localhost.
as_localhost=(unshare --uts sh -c 'hostname localhost && exec "$@"' sh)
if ! "${as_localhost[@]}" true 2>/dev/null; then
    as_localhost=(env)
    [[ $(getent ahostsv4 "$(hostname)") == 127.* ]] ||
        fail "this machine's name is not a loopback address; in a container, start it with --hostname localhost"
fi

cat >"$SLURM_CONF" <<END
ClusterName=psurfns
SlurmctldHost=$("${as_localhost[@]}" hostname -s)(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$home/munge.socket,cred_expire=5
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
ReturnToService=2
MinJobAge=3600
NodeName=node NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=normal Nodes=node Default=YES PriorityTier=1
PartitionName=urgent Nodes=node PriorityTier=2
END
echo CgroupPlugin=cgroup/v1 >"$home/cgroup.conf" # unused, but version 2 would look for systemd

(umask 077 && head -c 128 /dev/urandom >"$home/private/munge.key")
munged --foreground --socket="$home/munge.socket" --key-file="$home/private/munge.key" \
    --pid-file="$home/munged.pid" --seed-file="$home/private/munge.seed" &>"$home/munged.log" &
daemons+=($!)
await test -S "$home/munge.socket" || fail "munged did not start"
"${as_localhost[@]}" slurmctld -D &>"$home/slurmctld.log" &
daemons+=($!)
"${as_localhost[@]}" slurmd -D -N node &>"$home/slurmd.log" &
daemons+=($!)
await node_is_up || fail "SLURM did not start"

.venv/bin/python -m pytest tests/slurm/slurm_templates.py --basetemp="$home/tests" -v "$@"
