<?xml version="1.0" encoding="UTF-8"?>
<!-- An LMS accepts each MESSAGE that is marked as MCPTT's. -->
<scenario name="take">
  <recv request="MESSAGE">
    <action>
      <ereg regexp="3gpp-service.ims.icsi.mcptt" search_in="hdr" header="P-Asserted-Service:" check_it="true" assign_to="found"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <Reference variables="found"/>
</scenario>
