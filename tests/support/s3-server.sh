#!/bin/bash
# A throw-away, real S3 server for tests: Ceph radosgw + one mon + one OSD,
# every socket on 127.0.0.1, every file under DIR.
#
#   s3-server.sh start DIR PORT    prints shell assignments (eval them)
#   s3-server.sh stop DIR
#
# Needs: apt-get install --no-install-recommends radosgw ceph-mon ceph-osd curl
# Ports: PORT (S3), PORT+1 (mon), and a few free ones from 6800 up (OSD).
# S3_STORE=bluestore (default; a sparse file) or memstore (RAM).
# S3_SIZE_GB: capacity, default 20.  Both count only at a DIR's first start.
# Starting a stopped DIR again, on the same PORT, keeps its objects.
# The endpoint also answers to virtual hosts, as BUCKET.localhost:PORT.
# Cluster-internal authentication is off: for test machines only.
set -euo pipefail

ACCESS=TESTACCESSKEY0000001
SECRET=test-secret-key-0000000000000000000000001

die() { echo "s3-server: $*" >&2; exit 1; }
usage() { die "usage: $0 start DIR PORT | stop DIR"; }

# True only if NAME's recorded pid is still a process of this DIR.
running() {
    local pid
    pid=$(cat "$dir/$1.pid" 2>/dev/null) || return 1
    grep -qzxF -- "$dir/ceph.conf" "/proc/$pid/cmdline" 2>/dev/null
}

stop_all() {
    local name i
    for name in rgw osd mon; do
        if running $name; then
            kill "$(cat "$dir/$name.pid")" || true
            for ((i = 0; i < 100; i++)); do running $name || break; sleep 0.1; done
            if running $name; then kill -KILL "$(cat "$dir/$name.pid")" || true; fi
        fi
        rm -f "$dir/$name.pid"
    done
}

spawn() {
    local name=$1; shift
    setsid "$@" -c "$dir/ceph.conf" -f </dev/null >>"$dir/log/$name.out" 2>&1 &
    echo $! >"$dir/$name.pid"
}

step() { timeout 90 "$@" -c "$dir/ceph.conf" >>"$dir/log/setup.out" 2>&1; }

write_conf() {
    local bytes=$((${S3_SIZE_GB:-20} << 30))
    cat >"$dir/ceph.conf" <<CONF
[global]
fsid = $fsid
mon host = v2:127.0.0.1:$((port + 1))
public addr = 127.0.0.1
cluster addr = 127.0.0.1
ms bind msgr1 = false
auth cluster required = none
auth service required = none
auth client required = none
ms mon client mode = crc
auth allow insecure global id reclaim = false
keyring = $dir/keyring
run dir = $dir
crash dir = $dir/crash
admin socket =
log file = $dir/log/\$name.log
mon cluster log file = $dir/log/cluster.log
mon data = $dir/mon
mon data avail crit = 1
paxos propose interval = 0.02
paxos min wait = 0.005
osd data = $dir/osd
osd objectstore = ${S3_STORE:-bluestore}
bluestore block size = $bytes
memstore device bytes = $bytes
osd memory target = 1073741824
osd crush chooseleaf type = 0
osd pool default size = 1
osd pool default min size = 1
osd pool default pg num = 1
osd pool default pgp num = 1
osd pool default pg autoscale mode = off
[client]
rgw frontends = beast endpoint=127.0.0.1:$port
rgw data = $dir/rgw
rgw enable apis = s3
rgw dns name = localhost
rgw thread pool size = 32
rgw relaxed s3 bucket names = false
CONF
}

start_all() {
    local p name i fresh=
    for name in rgw osd mon; do
        if running $name; then die "already running in $dir"; fi
    done
    for p in "$port" $((port + 1)); do
        if grep -qE "^ *[0-9]+: [0-9A-F]+:$(printf %04X "$p") [0-9A-F:]+ 0A " /proc/net/tcp; then
            die "port $p is in use"
        fi
    done
    if [ -e "$dir/ready" ]; then
        [ "$(cat "$dir/ready")" = "$port" ] || die "$dir belongs to port $(cat "$dir/ready")"
    else
        [ -z "$(ls -A "$dir")" ] || die "$dir is not empty"
        fresh=1
    fi
    trap 'stop_all; echo "s3-server: start failed, see $dir/log" >&2' EXIT
    if [ "$fresh" ]; then
        mkdir "$dir"/{log,mon,osd,rgw}
        : >"$dir/keyring"
        fsid=$(cat /proc/sys/kernel/random/uuid)
        write_conf
        step monmaptool --create --fsid "$fsid" --addv a "[v2:127.0.0.1:$((port + 1))]" "$dir/monmap"
        step ceph-mon -i a --mkfs --monmap "$dir/monmap"
    fi
    spawn mon ceph-mon -i a
    if [ "$fresh" ]; then
        local uuid
        uuid=$(cat /proc/sys/kernel/random/uuid)
        step /usr/bin/python3 /usr/bin/ceph osd new "$uuid"
        step ceph-osd -i 0 --mkfs --osd-uuid "$uuid" --no-mon-config
    fi
    spawn osd ceph-osd -i 0
    if [ "$fresh" ]; then
        step radosgw-admin user create --uid test --display-name test \
            --access-key $ACCESS --secret-key $SECRET
    fi
    spawn rgw radosgw -n client.rgw
    for ((i = 0; ; i++)); do
        curl -fs --noproxy '*' -m 1 -o /dev/null "http://127.0.0.1:$port/" && break
        ((i < 450)) || die "radosgw does not answer"
        sleep 0.1
        running rgw || die "radosgw exited"
    done
    echo "$port" >"$dir/ready"
    trap - EXIT
    printf '%s\n' "S3_ENDPOINT=http://127.0.0.1:$port" S3_REGION=us-east-1 \
        "S3_ACCESS_KEY=$ACCESS" "S3_SECRET_KEY=$SECRET"
}

case "${1:-}:$#" in
start:3)
    port=$3
    if [[ ! $port =~ ^[1-9][0-9]{0,4}$ ]] || ((port >= 65535)); then usage; fi
    mkdir -p "$2"; dir=$(realpath "$2"); start_all ;;
stop:2) dir=$(realpath -e "$2"); stop_all ;;
*) usage ;;
esac
