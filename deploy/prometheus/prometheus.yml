global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: sorc
    static_configs:
      - targets: ["127.0.0.1:9464"] # With a standby, list both hosts.
    # If the controller runs with --tls, give Prometheus the `reader` folder of `sorc certs`:
    # scheme: https
    # tls_config:
    #   ca_file: reader/ca.pem
    #   cert_file: reader/cert.pem
    #   key_file: reader/key.pem
