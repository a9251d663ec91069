<?xml version="1.0" encoding="UTF-8"?>
<!-- sipp as an LMS that takes a Report of 33.4489 S, 70.6693 W. -->
<scenario name="take">
  <recv request="MESSAGE">
    <action>
      <ereg regexp="sip:engine-7@tetra.example.org.*13483787.*11506271" search_in="body" check_it="true" assign_to="found"/>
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
