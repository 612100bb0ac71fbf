<?xml version="1.0" encoding="UTF-8"?>
<bom xmlns="http://cyclonedx.org/schema/bom/1.5" version="1">
  <metadata>
    <tools><components><component type="application"><name>scanner</name></component></components></tools>
    <component type="application" bom-ref="root"><name>shop</name><version>1.0.0</version></component>
  </metadata>
  <components>
    <component type="library" bom-ref="a">
      <group>@web</group><name>server</name><version>4.1.0</version>
      <licenses><license><id>MIT</id></license></licenses>
      <purl>pkg:npm/%40web/server@4.1.0</purl>
      <components>
        <component type="library" bom-ref="b">
          <name>ms</name><version>2.0.0</version><purl>pkg:npm/ms@2.0.0</purl>
        </component>
      </components>
    </component>
    <component type="library" bom-ref="c">
      <name>café</name><version>9.0</version><scope>optional</scope>
      <licenses><expression>MIT OR ISC</expression></licenses>
    </component>
  </components>
  <dependencies>
    <dependency ref="root">
      <dependency ref="a"><dependency ref="b"/></dependency>
      <dependency ref="c"/>
      <dependency ref="gone"/>
    </dependency>
  </dependencies>
</bom>
