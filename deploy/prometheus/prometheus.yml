global:
  scrape_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: aftershock
    authorization: {credentials_file: /run/secrets/read_token}
    # Compose's DNS answers with one address for each worker.
    dns_sd_configs:
      - names: [workers]
        type: A
        port: 6066
