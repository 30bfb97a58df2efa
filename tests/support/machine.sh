#!/bin/bash
# Boots systemd as PID 1 of a throw-away machine. Run it as the first process of new PID, mount,
# network, UTS, IPC and cgroup namespaces, as machine.py does.
#
#   machine.sh SCRATCH    SCRATCH/srv becomes the machine's /srv
#
# Its root is this machine's under a layer in memory, so nothing that it writes lasts. It has none
# of this machine's units or generators.
set -euo pipefail

[ $$ = 1 ] || { echo "machine.sh: not in namespaces of its own" >&2; exit 2; }
scratch=$1
root=$scratch/memory/root

mkdir -p "$scratch"/{memory,srv}
mount -t tmpfs tmpfs "$scratch/memory"
mkdir "$scratch"/memory/{upper,work,root}
mount -t overlay overlay \
    -o "lowerdir=/,upperdir=$scratch/memory/upper,workdir=$scratch/memory/work" "$root"

for folder in run dev tmp mnt usr/local {etc,lib}/systemd/system{,-generators}; do
    mkdir -p "$root/$folder"
    mount -t tmpfs -o mode=755 tmpfs "$root/$folder"
done
chmod 1777 "$root/tmp"
mount --bind "$scratch/srv" "$root/srv"
for device in null zero full random urandom; do
    cp -a "/dev/$device" "$root/dev/"
done
[ ! -e /dev/fuse ] || mknod -m 666 "$root/dev/fuse" c 10 229 # as udev makes it
ln -s pts/ptmx "$root/dev/ptmx" # PrivateDevices= copies it
mount -t proc proc "$root/proc"
mount --bind -o ro "$root/proc/sys" "$root/proc/sys"
mount -t sysfs -o ro sysfs "$root/sys"
mount -t cgroup2 cgroup2 "$root/sys/fs/cgroup"

# Container images forbid packages to start services, which would hide what ours does.
rm -f "$root/usr/sbin/policy-rc.d"
for target in sysinit basic multi-user shutdown umount local-fs remote-fs network-online; do
    echo "[Unit]" >"$root/lib/systemd/system/$target.target"
done
# There is no journal, so services log to a file.
mkdir "$root/etc/systemd/system/service.d"
printf '[Service]\nStandardOutput=append:/srv/log\n' >"$root/etc/systemd/system/service.d/log.conf"

cd "$root"
pivot_root . mnt
umount --lazy /mnt
mount --make-rshared /
exec env -i container=other \
    SYSTEMD_UNIT_PATH=/etc/systemd/system:/run/systemd/generator:/usr/local/lib/systemd/system:/lib/systemd/system \
    SYSTEMD_GENERATOR_PATH=/usr/local/lib/systemd/system-generators:/lib/systemd/system-generators \
    SYSTEMD_ENVIRONMENT_GENERATOR_PATH=/nonexistent \
    /lib/systemd/systemd --system --unit=multi-user.target --log-target=null
