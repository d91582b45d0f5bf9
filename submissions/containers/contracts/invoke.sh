# Starts an image's server ("$@"), waits until it is healthy, has it segment one case, and exits.
# It runs inside the container, so the server needs no network but its own loopback.

say() { echo "lesionbench: $*" >&2; }

# With the socket as its input and output, this sends a request and writes the status to 3.
talk='
printf "%s HTTP/1.1\r\nHost: localhost:4743\r\nContent-Length: 0\r\nConnection: close\r\n\r\n" "$0"
read -r version status rest && printf %.3s "$status" >&3'

if command -v bash >/dev/null; then
    connect() { bash -c 'exec "$@" <>/dev/tcp/127.0.0.1/4743 >&0' bash "$@"; }
elif command -v busybox >/dev/null; then
    connect() { busybox nc 127.0.0.1 4743 -e "$@"; }
else
    say "A server's image needs bash or busybox, to be called with. Add one and build it again."
    exit 1
fi
status_of() { connect /bin/sh -c "$talk" "$1" 3>&1 2>/dev/null; }

"$@" &
server=$!

# Its exit code is passed on, since 137 means that it was killed for memory.
fail_if_ended() {
    kill -0 "$server" 2>/dev/null && return
    wait "$server"
    code=$?
    say "The server ended with code $code before it answered $1."
    exit $((code ? code : 1))
}

say "Waiting for GET /health on port 4743 to answer 200."
while :; do
    status=$(status_of "GET /health")
    case $status in
        200) break ;;
        3??) say "GET /health answered $status. It may not redirect."; exit 1 ;;
    esac
    fail_if_ended "GET /health"
    sleep 0.2 || sleep 1
done

say "Calling POST /invoke."
status=$(status_of "POST /invoke")
[ "$status" = 201 ] && exit 0
# A server prints its error after it has answered.
sleep 1
[ -z "$status" ] && fail_if_ended "POST /invoke"
say "POST /invoke answered ${status:-nothing}, and not 201."
exit 1
