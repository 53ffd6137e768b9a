apiVersion: 1
providers:
  - name: myelin
    type: file
    # They are generated: change grafana/source, and run `npm run dashboards`.
    allowUiUpdates: false
    options:
      path: /var/lib/grafana/dashboards
