<clickhouse>
  <profiles>
    <grafana>
      <readonly>1</readonly>
      <constraints>
        <!-- Grafana's plugin sets this on every query. -->
        <max_execution_time><changeable_in_readonly/></max_execution_time>
      </constraints>
    </grafana>
  </profiles>
  <users>
    <default remove="remove"/>
    <needle>
      <password from_env="NEEDLE_PASSWORD"/>
      <networks><ip>::/0</ip></networks>
      <profile>default</profile>
      <grants>
        <query>GRANT SHOW, SELECT, INSERT, ALTER, CREATE DATABASE, CREATE TABLE, CREATE VIEW, DROP, TRUNCATE, OPTIMIZE ON needle.*</query>
        <query>GRANT TABLE ENGINE ON MergeTree, TABLE ENGINE ON ReplacingMergeTree</query>
        <query>GRANT SELECT ON system.parts</query>
      </grants>
    </needle>
    <grafana>
      <password from_env="GRAFANA_PASSWORD"/>
      <networks><ip>::/0</ip></networks>
      <profile>grafana</profile>
      <grants>
        <query>GRANT SHOW, SELECT ON needle.*</query>
      </grants>
    </grafana>
  </users>
</clickhouse>
