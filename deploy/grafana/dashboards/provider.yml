apiVersion: 1
providers:
  - name: aftershock
    type: file
    options: {path: /etc/grafana/provisioning/dashboards}
