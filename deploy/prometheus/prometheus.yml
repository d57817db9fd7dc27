global:
  scrape_interval: 15s

scrape_configs:
  - job_name: aftershock
    # Compose's DNS answers with one address for each worker.
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 6066
