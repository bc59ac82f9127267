#!/usr/bin/env bash
# Runs a study through real Slurm. LOCAL_SLURM names a program that runs a command on a throwaway cluster.
set -euo pipefail
launcher=${LOCAL_SLURM:-../shared/tools/local-slurm}
if [ ! -e "$launcher" ]; then
  echo "there is no $launcher to start a cluster with; set LOCAL_SLURM, or put slurm in CI_SKIP" >&2
  exit 1
fi
if ! { command -v slurmctld && command -v slurmd && command -v sbatch && command -v munged; } >/dev/null; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -qq -o DPkg::Lock::Timeout=600 --no-install-recommends \
    slurmctld slurmd slurm-client munge >/dev/null
fi
"$launcher" bash scripts/check-slurm.sh "${CARGO_TARGET_DIR:-target}/debug/simetrics"
