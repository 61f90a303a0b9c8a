<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS's own shared memory is smaller than one large image, so best-effort images get lost.
     Give this file to the camera's driver and to these nodes; see docs/guides/deployment.md.
     It adds no network transport, so ROS's settings alone decide what leaves the host. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_shared_memory</transport_id>
      <type>SHM</type>
      <!-- Each process takes this much of /dev/shm. It holds two colour images of 1280x720. -->
      <segment_size>6291456</segment_size>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="large_images" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>large_shared_memory</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
