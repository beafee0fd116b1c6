# The simulated ISP's own prefixes.
203.0.113.0/24:
  description: Name servers
  asn: 64500
  group: noc
10.1.0.0/20:
  description: Broadband customers
  asn: 64500
  group: noc
10.1.16.0/22:
  description: Payment gateway
  asn: 64500
  group: noc
10.2.0.0/22:
  description: Hosting, hall 1
  asn: 64500
  group: noc
10.2.4.0/22:
  description: Hosting, hall 2
  asn: 64500
  group: noc
10.2.8.0/22:
  description: Hosting, hall 3
  asn: 64500
  group: noc
10.2.12.0/22:
  description: Hosting, hall 4
  asn: 64500
  group: noc
10.2.16.0/22:
  description: Hosting, hall 5
  asn: 64500
  group: noc
10.2.20.0/22:
  description: Hosting, hall 6
  asn: 64500
  group: noc
10.2.24.0/22:
  description: Hosting, hall 7
  asn: 64500
  group: noc
10.2.28.0/22:
  description: Hosting, hall 8
  asn: 64500
  group: noc
10.2.32.0/22:
  description: Hosting, hall 9
  asn: 64500
  group: noc
10.2.36.0/22:
  description: Hosting, hall 10
  asn: 64500
  group: noc
10.2.40.0/22:
  description: Hosting, hall 11
  asn: 64500
  group: noc
10.2.44.0/22:
  description: Hosting, hall 12
  asn: 64500
  group: noc
10.2.48.0/22:
  description: Hosting, hall 13
  asn: 64500
  group: noc
