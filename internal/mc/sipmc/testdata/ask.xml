<?xml version="1.0" encoding="UTF-8"?>
<!-- sipp as an LMS that asks: a Request, a Configuration and a cancel, each for two targets. -->
<scenario name="ask">
  <send retrans="500"><![CDATA[
    MESSAGE sip:iwf@tetra.example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:lms@mc.example.org>;tag=[call_number]
    To: <sip:iwf@tetra.example.org>
    Call-ID: [call_id]
    CSeq: 1 MESSAGE
    P-Asserted-Identity: <sip:dispatcher@mc.example.org>
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/resource-lists+xml

    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
    <entry uri="sip:engine-7@tetra.example.org"/><entry uri="sip:nobody@tetra.example.org"/>
    </list></resource-lists>
    --part
    Content-Type: application/vnd.3gpp.mcptt-location-info+xml

    <location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">
    <Request RequestId="r-17"/>
    </location-info>
    --part--
  ]]></send>
  <recv response="200">
    <action><ereg regexp="141 unknown target: sip:nobody@" search_in="hdr" header="Warning:" check_it="true" assign_to="found"/></action>
  </recv>
  <send retrans="500"><![CDATA[
    MESSAGE sip:iwf@tetra.example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:lms@mc.example.org>;tag=[call_number]
    To: <sip:iwf@tetra.example.org>
    Call-ID: [call_id]
    CSeq: 2 MESSAGE
    P-Asserted-Identity: <sip:dispatcher@mc.example.org>
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/resource-lists+xml

    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
    <entry uri="sip:engine-7@tetra.example.org"/><entry uri="sip:nobody@tetra.example.org"/>
    </list></resource-lists>
    --part
    Content-Type: application/vnd.3gpp.mcptt-location-info+xml

    <location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">
    <Configuration><TriggeringCriteria><PeriodicReport TriggerId="p">60</PeriodicReport></TriggeringCriteria></Configuration>
    </location-info>
    --part--
  ]]></send>
  <recv response="200">
    <action><ereg regexp="141 unknown target: sip:nobody@" search_in="hdr" header="Warning:" check_it="true" assign_to="found"/></action>
  </recv>
  <send retrans="500"><![CDATA[
    MESSAGE sip:iwf@tetra.example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:lms@mc.example.org>;tag=[call_number]
    To: <sip:iwf@tetra.example.org>
    Call-ID: [call_id]
    CSeq: 3 MESSAGE
    P-Asserted-Identity: <sip:dispatcher@mc.example.org>
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/resource-lists+xml

    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
    <entry uri="sip:engine-7@tetra.example.org"/><entry uri="sip:nobody@tetra.example.org"/>
    </list></resource-lists>
    --part
    Content-Type: application/vnd.3gpp.mcptt-location-info+xml

    <location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">
    <Configuration><TriggeringCriteria><GeographicalAreaChange/></TriggeringCriteria></Configuration>
    </location-info>
    --part--
  ]]></send>
  <recv response="200">
    <action><ereg regexp="141 unknown target: sip:nobody@" search_in="hdr" header="Warning:" check_it="true" assign_to="found"/></action>
  </recv>
  <Reference variables="found"/>
</scenario>
