# Settings of the service. Every key is in /usr/share/doc/needle/docs.
#
# After a change:
#   sudo -u needle needle config check /etc/needle/needle.yml
#   sudo systemctl restart needle
#
# A relative path starts from this folder. Passwords never go in this file.
# To use an example, take the # from the start of each of its lines.

store:
  dir: /var/lib/needle
  # A ClickHouse server, in place of the engine that `needle setup` fetches.
#  dsn: clickhouse://needle@db.example.net:9440/needle?secure=true
#  password_file: clickhouse-password

# The console, metrics and health checks. This is the default.
#http:
#  listen: 127.0.0.1:9179

# Your AS and your border routers.
#network:
#  asn: AS64500
#  routers:
#    - {name: ams, addresses: [192.0.2.1]}
#    - {name: fra, addresses: [192.0.2.2]}

# Routes by BMP, from these addresses only.
#bmp:
#  listen: ":11019"
#  allow: [ams=192.0.2.1, fra=192.0.2.2]

# NetFlow, IPFIX or sFlow, to weigh incidents by your traffic.
#flows:
#  listen: ":2055"
#  exporters:
#    - address: 192.0.2.0/28

# Your prefixes as the Internet sees them. This connects to the RIPE NCC.
#rislive:
#  prefixes: [192.0.2.0/24, "2001:db8::/32"]

# The prefixes to raise alerts for, in BGPalerter's format.
#watch: prefixes.yml

# Where alerts go.
#notify:
#  channels:
#    - {name: noc, type: slack, url_file: slack-url}
