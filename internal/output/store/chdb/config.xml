<!-- needle writes this file anew whenever it starts the engine. -->
<clickhouse>
  <timezone>UTC</timezone>
  <users_config>config.xml</users_config>
  <mark_cache_size>134217728</mark_cache_size>
  <merge_tree>
    <!-- The engine often runs for seconds only, too short for the usual wait. -->
    <old_parts_lifetime>5</old_parts_lifetime>
  </merge_tree>
  <access_control_improvements>
    <select_from_system_db_requires_grant>true</select_from_system_db_requires_grant>
    <select_from_information_schema_requires_grant>true</select_from_information_schema_requires_grant>
    <settings_constraints_replace_previous>true</settings_constraints_replace_previous>
  </access_control_improvements>
  <profiles>
    <default/>
    <engine>
      <max_sessions_for_user>1</max_sessions_for_user>
    </engine>
    <reader>
      <readonly>1</readonly>
      <constraints>
        <max_execution_time><changeable_in_readonly/></max_execution_time>
        <max_memory_usage><changeable_in_readonly/></max_memory_usage>
        <max_threads><changeable_in_readonly/></max_threads>
      </constraints>
    </reader>
  </profiles>
  <quotas><default/></quotas>
  <users>
    <!-- The engine signs in to itself as default, so that user can have no
         password. It may have one session, which the engine never gives up. -->
    <default>
      <password/>
      <networks><ip>127.0.0.1</ip></networks>
      <profile>engine</profile>
      <grants><query>GRANT SYSTEM LISTEN ON *.*</query></grants>
    </default>
    <writer>
      <password_sha256_hex>{{sha256 .WriterPassword}}</password_sha256_hex>
      <networks><ip>127.0.0.1</ip></networks>
      <profile>default</profile>
      <grants>
        <query>GRANT SHOW, SELECT, INSERT, ALTER, CREATE DATABASE, CREATE TABLE, CREATE VIEW, DROP, TRUNCATE, OPTIMIZE ON needle.*</query>
        <query>GRANT TABLE ENGINE ON MergeTree, TABLE ENGINE ON ReplacingMergeTree</query>
        <query>GRANT SELECT ON system.parts</query>
      </grants>
    </writer>
    <reader>
      <password_sha256_hex>{{sha256 .ReaderPassword}}</password_sha256_hex>
      <networks><ip>127.0.0.1</ip></networks>
      <profile>reader</profile>
      <grants>
        <query>GRANT SHOW, SELECT ON needle.*</query>
        <query>GRANT SELECT ON system.parts</query>
      </grants>
    </reader>
  </users>
</clickhouse>
