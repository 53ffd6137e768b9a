global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: service
    # Each node by its own address. Through a load balancer, their counters would be mixed up.
    dns_sd_configs:
      - names: [service]
        type: A
        port: 3001
        refresh_interval: 10s
